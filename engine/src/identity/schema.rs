//! Describes the identity that a surface declares: its fields, and which of them hold the subject,
//! the tenant and the grants. The schema is built once for each surface. It validates what the kind
//! returns from a verification, and computes the credential's grants.

use std::sync::Arc;

use wicketgate_dsl::checked::{self, ComponentId, GrantKind, Party};

use crate::plugin::{Failure, Field};
use crate::value::{DataOrigin, GrantSet, GrantTable, Text, Validator, Value, has_type};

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
    /// The positions of the subject, account, tenant and actor fields, indexed by [`Party`].
    parties: [Option<usize>; 4],
    /// The position of each field that holds grants, and the type of grant that it holds.
    grants: Vec<(usize, GrantKind)>,
    /// Whether the identity has a field of roles. The next two say the same of the other grants.
    has_roles: bool,
    has_scopes: bool,
    has_permissions: bool,
}

impl IdentitySchema {
    pub(crate) fn new(component: ComponentId, declared: &checked::Component, grant_table: Arc<GrantTable>) -> Self {
        let fields = &declared.interface.identity;
        let grants: Vec<_> =
            fields.iter().enumerate().filter_map(|(at, field)| Some((at, GrantKind::held_by(&field.ty)?))).collect();
        Self {
            component,
            name: declared.name.clone(),
            fields: fields.iter().map(|field| field.name.as_str().into()).collect(),
            is_tenant_only: declared.interface.context_only,
            grant_table,
            declared: fields.clone(),
            parties: Party::ALL.map(|party| party.position(fields)),
            has_roles: declared.carries(GrantKind::Role),
            has_scopes: declared.carries(GrantKind::Scope),
            has_permissions: declared.carries(GrantKind::Permission),
            grants,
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

    pub(super) fn position_of(&self, party: Party) -> Option<usize> {
        *self.parties.get(party as usize)?
    }

    /// Formats the subject, account, tenant and actor as text, where they are integers.
    pub(super) fn numeric_ids_of(&self, values: &[Value]) -> Vec<(Party, Text)> {
        let as_text = |party| Some((party, values.get(self.position_of(party)?)?.as_int()?.to_string().into()));
        Party::ALL.into_iter().filter_map(as_text).collect()
    }

    /// Computes every grant that a credential with these field values holds. Names that the policy
    /// does not declare are ignored.
    pub(super) fn grants_of(&self, values: &[Value]) -> GrantSet {
        let [mut held, mut listed, mut of_roles, mut of_scopes] = <[GrantSet; 4]>::default();
        for (position, kind) in &self.grants {
            let names = match values.get(*position) {
                Some(Value::List(names)) => names,
                Some(name) => std::slice::from_ref(name),
                None => &[],
            };
            for grant in names.iter().filter_map(|name| self.grant_table.find(*kind, name.as_str()?)) {
                match kind {
                    GrantKind::Permission => listed.add(&grant.itself),
                    GrantKind::Role => {
                        held.add(&grant.itself);
                        of_roles.add(&grant.permissions);
                    }
                    GrantKind::Scope => {
                        held.add(&grant.itself);
                        of_scopes.add(&grant.permissions);
                    }
                }
            }
        }
        // Permissions come from the identity's own list if it has one, or else from its roles, or
        // else from its scopes.
        let mut permissions = match (self.has_permissions, self.has_roles) {
            (true, _) => listed,
            (false, true) => of_roles,
            (false, false) => of_scopes.clone(),
        };
        // Scopes limit what a user delegated to a client. A token with a narrow scope must not get
        // every permission of the user's roles.
        if self.has_scopes && self.grant_table.scopes_narrow {
            permissions.intersect(&of_scopes);
        }
        held.add(&permissions);
        held
    }
}
