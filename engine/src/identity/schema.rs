//! Describes the identity that a surface declares: its fields, and which of them hold the subject,
//! the tenant and the grants. The schema is built once for each surface. It validates what the kind
//! returns from a verification.

use std::sync::Arc;

use wicketgate_dsl::checked::{self, ComponentId, IdentityField};

use crate::plugin::{Access, Dependencies, Failure, Field, FieldValues};
use crate::value::{DataOrigin, GrantFields, GrantTable, Text, Validator, Value, has_type};

/// The layout of one surface's identity.
#[derive(Debug)]
pub(crate) struct IdentitySchema {
    pub component: ComponentId,
    /// The surface's name in the policy.
    pub name: String,
    /// The names of the identity's fields, in the declared order.
    pub fields: Vec<Text>,
    /// Whether the credential only names a tenant, and so is never the caller.
    pub is_tenant_only: bool,
    pub grant_table: Arc<GrantTable>,
    declared: Vec<Field>,
    /// The positions of the subject, account, tenant and actor fields, indexed by [`IdentityField`].
    positions: [Option<usize>; 4],
    pub(super) grant_fields: GrantFields,
    /// The rules of authority that the surface's kind declared, if any.
    pub dependencies: Option<Dependencies>,
}

impl IdentitySchema {
    pub(crate) fn new(component: ComponentId, declared: &checked::Component, grant_table: Arc<GrantTable>) -> Self {
        let fields = &declared.interface.identity;
        Self {
            component,
            name: declared.name.clone(),
            fields: fields.iter().map(|field| field.name.as_str().into()).collect(),
            is_tenant_only: declared.interface.context_only,
            grant_table,
            declared: fields.clone(),
            positions: IdentityField::ALL.map(|field| field.position(fields)),
            grant_fields: GrantFields::new(fields),
            dependencies: declared.interface.dependencies,
        }
    }

    /// Validates an identity that is given by field name, and returns its values in the declared
    /// order. The checker trusted the declared types, so a plug-in's wrong value must not reach an
    /// `allow` rule.
    pub(super) fn validate(&self, named: &Value) -> Result<Vec<Value>, Failure> {
        let invalid_identity =
            |problem: String| Failure::internal(format!("`{}` returned an identity in which {problem}", self.name));
        if let Some((name, _)) = named.members().iter().find(|(name, _)| !self.fields.contains(name)) {
            return Err(invalid_identity(format!("{name} is not declared")));
        }
        let validator = Validator { grant_table: &self.grant_table, origin: DataOrigin::External };
        let validated = self.declared.iter().map(|field| validator.field(named.get(&field.name).clone(), field));
        validated
            .collect::<Result<_, _>>()
            .map_err(|validation_errors| invalid_identity(Failure::invalid_input(validation_errors).detail()))
    }

    /// Whether `values` has one value of the right type for each declared field.
    pub(super) fn matches_types(&self, values: &[Value]) -> bool {
        values.len() == self.declared.len()
            && values.iter().zip(&self.declared).all(|(value, field)| has_type(value, &field.ty))
    }

    pub(super) fn position_of(&self, field: IdentityField) -> Option<usize> {
        *self.positions.get(field as usize)?
    }

    /// Formats the subject, account, tenant and actor as text, where they are integers.
    pub(super) fn integer_ids_as_text_of(&self, values: &[Value]) -> Vec<(IdentityField, Text)> {
        let as_text = |field| Some((field, values.get(self.position_of(field)?)?.as_int()?.to_string().into()));
        IdentityField::ALL.into_iter().filter_map(as_text).collect()
    }

    /// Writes the account, tenant, actor and roles that the rules of authority found into the
    /// identity, over whatever the kind gave. So no kind can report more than its credential has.
    pub(super) fn apply_access(&self, access: &Access, members: &mut FieldValues) {
        let of_account = [("account", access.account().into()), ("tenant", access.tenant().into())];
        let of_session = || [("actor", access.actor().into()), ("roles", Value::list(&access.roles))];
        let of_account = access.account().is_some().then_some(of_account);
        let of_session = (self.dependencies == Some(Dependencies::Session)).then(of_session);
        for (name, value) in of_account.into_iter().chain(of_session).flatten() {
            let Some(position) = self.fields.iter().position(|field| **field == *name) else { continue };
            match members {
                FieldValues::InOrder(values) => {
                    values.get_mut(position).into_iter().for_each(|place| *place = value.clone())
                }
                FieldValues::Named(object) => {
                    let others = object.members().iter().filter(|(other, _)| **other != *name).cloned();
                    *object = Value::object(others.chain([(name.into(), value)]));
                }
            }
        }
    }
}
