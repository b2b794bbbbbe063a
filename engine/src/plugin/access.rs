//! The two results of checking an authority: the access that remains, or why there is none.

use crate::value::{GrantSet, Time};

/// What a credential may do at this moment. Only the engine can make one.
#[derive(Debug)]
pub struct Access {
    pub(crate) account: Option<String>,
    pub(crate) tenant: Option<String>,
    pub(crate) actor: Option<String>,
    /// For a session, the roles that its principal's memberships give it on the account.
    pub(crate) roles: Vec<String>,
    /// The credential holds no grant outside this set. `None` means that nothing bounds it.
    pub(crate) ceiling: Option<GrantSet>,
    pub(crate) until: Time,
}

impl Access {
    /// The id of the account that the credential acts on.
    pub fn account(&self) -> Option<&str> {
        self.account.as_deref()
    }

    /// The id of that account's tenant.
    pub fn tenant(&self) -> Option<&str> {
        self.tenant.as_deref()
    }

    /// The credential's own actor, or else its parent's.
    pub fn actor(&self) -> Option<&str> {
        self.actor.as_deref()
    }

    /// When the first of the credential and those that it depends on expires.
    pub fn until(&self) -> Time {
        self.until
    }

    /// Lowers the ceiling, so that the credential holds nothing outside `grants`.
    pub(crate) fn limit_to(&mut self, grants: GrantSet) {
        match &mut self.ceiling {
            Some(ceiling) => ceiling.intersect(&grants),
            None => self.ceiling = Some(grants),
        }
    }
}

/// Why a credential is no longer valid.
#[derive(Clone, Copy, Debug)]
pub struct Revocation {
    pub(crate) detail: &'static str,
    pub(crate) is_permanent: bool,
}

impl Revocation {
    /// A sentence for the log.
    pub fn detail(self) -> &'static str {
        self.detail
    }

    /// False if the credential would work again once a member regains a role.
    pub fn is_permanent(self) -> bool {
        self.is_permanent
    }
}
