//! Works out which grants (roles, scopes and permissions) a credential holds, given the names in
//! its fields. `diff`, `probe` and `report` all use it. It follows `docs/language.md` and does not
//! call the engine, so `probe` can check the engine against it.

use wicketgate_dsl::Type;
use wicketgate_dsl::checked::{Component, Grant, GrantKind, Policy};

/// The other grants that come with `grant`: the roles that it extends and the permissions that it
/// lists.
pub(crate) fn implied<'p>(policy: &'p Policy, grant: &'p Grant) -> impl Iterator<Item = &'p Grant> {
    grant.implies.iter().filter_map(|id| policy.grants.get(*id))
}

/// Whether a credential of `surface` whose fields name the grants `named` holds `wanted`.
pub(crate) fn holds(policy: &Policy, surface: &Component, named: &[String], wanted: &Grant) -> bool {
    let comes_by = |kind: GrantKind| {
        let mut named = policy.grants.iter().filter(|grant| grant.kind == kind && named.contains(&grant.name));
        surface.carries(kind)
            && named.any(|grant| grant.name == wanted.name || implied(policy, grant).any(|it| it.name == wanted.name))
    };
    if wanted.kind != GrantKind::Permission {
        return comes_by(wanted.kind);
    }
    // Permissions come from the first of these that the surface carries: permissions, roles or
    // scopes. If any scope lists permissions, the credential's scopes must also cover them.
    let source = [GrantKind::Permission, GrantKind::Role].into_iter().find(|kind| surface.carries(*kind));
    let is_bounded = surface.carries(GrantKind::Scope) && policy.scopes_narrow();
    comes_by(source.unwrap_or(GrantKind::Scope)) && (!is_bounded || comes_by(GrantKind::Scope))
}

/// Returns a test for the type whose values name grants of this kind.
pub(crate) fn type_test(kind: GrantKind) -> fn(&Type) -> bool {
    match kind {
        GrantKind::Role => |ty| *ty == Type::Role,
        GrantKind::Scope => |ty| *ty == Type::Scope,
        GrantKind::Permission => |ty| *ty == Type::Permission,
    }
}
