//! Roles, scopes and permissions, and the fields that hold them. Checker, engine and analysis all
//! ask here.

use super::{Component, GrantId, Policy};
use crate::{Span, Type};

/// A role, scope or permission.
#[derive(Clone, Debug)]
pub struct Grant {
    /// Its name.
    pub name: String,
    /// Which of the three it is.
    pub kind: GrantKind,
    /// The permissions that a role or scope lists; for a role, also every role it extends and their
    /// permissions.
    pub implies: Vec<GrantId>,
    /// The declaration.
    pub span: Span,
}

/// The three things that `with` can ask for.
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
    /// Which grants a type's values name.
    pub fn of(ty: &Type) -> Option<Self> {
        match ty {
            Type::Role => Some(Self::Role),
            Type::Scope => Some(Self::Scope),
            Type::Permission => Some(Self::Permission),
            _ => None,
        }
    }

    /// Which grants a credential holds by a field of this type. The checker refuses any other field
    /// that has a grant in it.
    pub fn held_by(field: &Type) -> Option<Self> {
        match field.required() {
            Type::List(item) => Self::of(item),
            single => Self::of(single),
        }
    }

    /// The word that declares one, which also names its type.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Role => "role",
            Self::Scope => "scope",
            Self::Permission => "permission",
        }
    }
}

impl Component {
    /// Whether its credentials have a field that holds grants of this kind.
    pub fn carries(&self, kind: GrantKind) -> bool {
        self.interface.identity.iter().any(|field| GrantKind::held_by(&field.ty) == Some(kind))
    }
}

impl Policy {
    /// Whether a credential's scopes bound its permissions.
    pub fn scopes_narrow(&self) -> bool {
        self.grants.iter().any(|grant| grant.kind == GrantKind::Scope && !grant.implies.is_empty())
    }
}
