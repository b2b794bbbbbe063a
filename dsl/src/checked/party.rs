//! The fields that say who a caller is.

use crate::Field;

/// Something that an identity names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    /// Who the caller is.
    Subject,
    /// What it acts on.
    Account,
    /// Whose it is.
    Tenant,
    /// Who acts for it.
    Actor,
}

impl Party {
    /// Each, in the order of their discriminants.
    pub const ALL: [Self; 4] = [Self::Subject, Self::Account, Self::Tenant, Self::Actor];

    /// The names that its field can have, the preferred one first.
    fn field_names(self) -> &'static [&'static str] {
        match self {
            Self::Subject => &["subject", "sub", "id"],
            Self::Account => &["account"],
            Self::Tenant => &["tenant"],
            Self::Actor => &["actor"],
        }
    }

    /// The position of its field in an identity.
    pub fn position(self, identity: &[Field]) -> Option<usize> {
        self.field_names().iter().find_map(|name| identity.iter().position(|field| field.name == *name))
    }
}
