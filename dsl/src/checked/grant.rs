//! Grants (roles, scopes and permissions), and the rule for which identity fields hold them. The
//! checker, the engine and the analyses all use these definitions.

use super::{Component, GrantId, Policy};
use crate::{Span, Type};

/// A role, scope or permission.
#[derive(Clone, Debug)]
pub struct Grant {
    /// The name.
    pub name: String,
    /// Whether this is a role, a scope or a permission.
    pub kind: GrantKind,
    /// The grants that come with this one: the permissions that a role or scope lists and, for a
    /// role, every role that it extends and their permissions.
    pub implies: Vec<GrantId>,
    /// The declaration.
    pub span: Span,
}

/// The three types of grant, any of which an allow rule can require after `with`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrantKind {
    /// `role`.
    Role,
    /// `scope`.
    Scope,
    /// `permission`.
    Permission,
}

impl GrantKind {
    /// The type of grant that values of `ty` name, if `ty` is `role`, `scope` or `permission`.
    pub fn of(ty: &Type) -> Option<Self> {
        match ty {
            Type::Role => Some(Self::Role),
            Type::Scope => Some(Self::Scope),
            Type::Permission => Some(Self::Permission),
            _ => None,
        }
    }

    /// The type of grant that a credential holds through an identity field of this type. The field
    /// must be one grant or a list of grants, and may be optional. The checker rejects any other
    /// field that contains a grant.
    pub fn held_by(field: &Type) -> Option<Self> {
        match field.required() {
            Type::List(item) => Self::of(item),
            single => Self::of(single),
        }
    }

    /// The keyword that declares such a grant, which is also the name of its type.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Role => "role",
            Self::Scope => "scope",
            Self::Permission => "permission",
        }
    }
}

impl Component {
    /// Whether the surface's identity has a field that holds grants of this kind.
    pub fn carries(&self, kind: GrantKind) -> bool {
        self.interface.identity.iter().any(|field| GrantKind::held_by(&field.ty) == Some(kind))
    }
}

impl Policy {
    /// Whether any scope lists permissions. If so, a credential's scopes limit its permissions.
    pub fn scopes_narrow(&self) -> bool {
        self.grants.iter().any(|grant| grant.kind == GrantKind::Scope && !grant.implies.is_empty())
    }
}
