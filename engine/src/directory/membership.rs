//! The stored form of a membership, and the roles that memberships give on an account.

use serde::{Deserialize, Serialize};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Context, Failure, digest_id};

use super::ActiveAccount;

pub(crate) const TABLE: &str = "membership";
#[derive(Serialize, Deserialize)]
pub(crate) struct Membership {
    pub principal: String,
    pub account: String,
    pub tenant: String,
    pub roles: Vec<String>,
    pub attributes: Value,
    /// Drawn when the principal joins, so that joining again revives no session of an earlier time.
    pub tenure: String,
}

/// What a principal's memberships of an account, and of those above it, come to.
#[derive(Default)]
pub struct EffectiveRoles {
    /// The roles, sorted and without repeats.
    pub roles: Vec<String>,
    /// One for each membership.
    pub tenures: Vec<String>,
}

impl Membership {
    /// A role that the policy has since dropped is passed over.
    pub(crate) fn declared_roles(&self, context: &Context<'_>) -> Vec<String> {
        self.roles.iter().filter(|role| context.grants().is_role(role)).cloned().collect()
    }
}

impl EffectiveRoles {
    /// Reads the memberships of `principal` on the account and its ancestors.
    pub async fn on(account: &ActiveAccount, principal: &str, context: &mut Context<'_>) -> Result<Self, Failure> {
        Self::by(account, principal, |_| true, context).await
    }

    /// Counting only the memberships whose tenure `counts`.
    pub async fn by(
        account: &ActiveAccount,
        principal: &str,
        counts: impl Fn(&String) -> bool,
        context: &mut Context<'_>,
    ) -> Result<Self, Failure> {
        let mut held = Self::default();
        for id in account.ids() {
            if let Some(membership) = context.get::<Membership>(TABLE, &digest_id(&[principal, id])).await?
                && counts(&membership.tenure)
            {
                held.roles.extend(membership.declared_roles(context));
                held.tenures.push(membership.tenure);
            }
        }
        held.roles.sort_unstable();
        held.roles.dedup();
        Ok(held)
    }
}
