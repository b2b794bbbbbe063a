//! The identity fields that describe a caller, and the names by which they are found. The checker
//! uses this to validate their types, and the engine to read their values.

use crate::Field;

/// An identity field that has a special meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdentityField {
    /// Who the caller is.
    Subject,
    /// The account that the caller acts on.
    Account,
    /// The tenant that the caller belongs to.
    Tenant,
    /// Who is acting on the subject's behalf, as in impersonation.
    Actor,
}

impl IdentityField {
    /// Every variant, in the order of the discriminants.
    pub const ALL: [Self; 4] = [Self::Subject, Self::Account, Self::Tenant, Self::Actor];

    /// The names that the field can have, in order of preference.
    fn field_names(self) -> &'static [&'static str] {
        match self {
            Self::Subject => &["subject", "sub", "id"],
            Self::Account => &["account"],
            Self::Tenant => &["tenant"],
            Self::Actor => &["actor"],
        }
    }

    /// The index of this field in `identity`, if the identity has it.
    pub fn position(self, identity: &[Field]) -> Option<usize> {
        self.field_names().iter().find_map(|name| identity.iter().position(|field| field.name == *name))
    }
}
