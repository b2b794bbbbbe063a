//! Computes the grants that a credential holds from the fields of its identity.

use wicketgate_dsl::Field;
use wicketgate_dsl::checked::GrantKind;

use super::{GrantSet, GrantTable, NONE, Value};

/// The fields of one surface's identity that hold roles, scopes or permissions.
#[derive(Debug)]
pub(crate) struct GrantFields {
    fields: Vec<GrantField>,
    has_roles: bool,
    has_scopes: bool,
    has_permissions: bool,
}

#[derive(Debug)]
struct GrantField {
    /// The field's position in the identity.
    position: usize,
    name: String,
    kind: GrantKind,
    is_optional: bool,
}

impl GrantFields {
    pub(crate) fn new(identity: &[Field]) -> Self {
        let fields = identity.iter().enumerate().filter_map(|(position, field)| {
            let kind = GrantKind::held_by(&field.ty)?;
            Some(GrantField { position, name: field.name.clone(), kind, is_optional: field.ty.is_optional() })
        });
        let fields: Vec<GrantField> = fields.collect();
        let has = |kind: GrantKind| fields.iter().any(|field| field.kind == kind);
        Self {
            has_roles: has(GrantKind::Role),
            has_scopes: has(GrantKind::Scope),
            has_permissions: has(GrantKind::Permission),
            fields,
        }
    }

    /// Every grant of a credential whose identity has these values, in the declared order.
    pub(crate) fn read_grants(&self, values: &[Value], table: &GrantTable) -> GrantSet {
        self.compute(|field| values.get(field.position).unwrap_or(&NONE), &[], table)
    }

    /// The roles and permissions that the members of `object` give. This leaves out scopes, and
    /// permissions that come from scopes alone.
    pub(crate) fn roles_and_permissions(&self, object: &Value, table: &GrantTable) -> GrantSet {
        if !self.has_roles && !self.has_permissions {
            return GrantSet::default();
        }
        let mut held = self.compute(|field| object.get(&field.name), &[], table);
        held.remove(&table.scopes);
        held
    }

    /// The most that a child may hold, if its parent has the members of `object` and also `roles`.
    pub(crate) fn ceiling_for_child(&self, object: &Value, roles: &[String], table: &GrantTable) -> GrantSet {
        let mut ceiling = self.compute(|field| object.get(&field.name), roles, table);
        // A credential without a field for scopes is not limited by scopes, so it can give any.
        if !self.has_scopes {
            ceiling.add(&table.scopes);
        }
        ceiling
    }

    /// Takes every grant outside `ceiling` out of the identity's fields, so that a condition such as
    /// `admin in user.roles` or `key.role == admin` agrees with `with admin`. Returns the
    /// positions of the required fields that are left with no value.
    pub(crate) fn remove_lost_grants(
        &self,
        values: &mut [Value],
        ceiling: &GrantSet,
        table: &GrantTable,
    ) -> Vec<usize> {
        let mut emptied = Vec::new();
        let is_lost =
            |name: &Value| name.as_str().and_then(|name| table.id(name)).is_some_and(|id| !ceiling.contains(id));
        for field in &self.fields {
            let Some(value) = values.get_mut(field.position) else { continue };
            *value = match &*value {
                Value::List(names) if !names.iter().any(is_lost) => continue,
                // A lost role is replaced by those that it extends and that remain.
                Value::List(names) if field.kind == GrantKind::Role => {
                    let names: Vec<String> = names.iter().filter_map(Value::as_str).map(str::to_owned).collect();
                    let remaining: Vec<String> = table.names(ceiling, GrantKind::Role).map(str::to_owned).collect();
                    Value::list(table.common_roles(&names, &remaining))
                }
                Value::List(names) => Value::list(names.iter().filter(|name| !is_lost(name)).cloned()),
                name if is_lost(name) => {
                    match name.as_str().and_then(|name| table.nearest_role_within(name, ceiling)) {
                        Some(role) => role.into(),
                        None if field.is_optional => Value::None,
                        None => {
                            emptied.push(field.position);
                            Value::None
                        }
                    }
                }
                _ => continue,
            };
        }
        emptied
    }

    /// Names that the policy does not declare are ignored.
    #[inline]
    fn compute<'v>(
        &self,
        value_of: impl Fn(&GrantField) -> &'v Value,
        roles: &[String],
        table: &GrantTable,
    ) -> GrantSet {
        let [mut held, mut listed, mut of_roles, mut of_scopes] = <[GrantSet; 4]>::default();
        for role in roles.iter().filter_map(|name| table.find(GrantKind::Role, name)) {
            held.add(&role.itself);
            of_roles.add(&role.permissions);
        }
        for field in &self.fields {
            let names = match value_of(field) {
                Value::List(names) => names,
                name => std::slice::from_ref(name),
            };
            for grant in names.iter().filter_map(|name| table.find(field.kind, name.as_str()?)) {
                match field.kind {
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
        if self.has_scopes && table.scopes_narrow {
            permissions.intersect(&of_scopes);
        }
        held.add(&permissions);
        held
    }
}
