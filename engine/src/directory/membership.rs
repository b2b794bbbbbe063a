//! The stored form of a membership, and the roles that memberships give on an account.

use serde::{Deserialize, Serialize};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Context, Failure, digest_id};

use super::ActiveAccount;

pub(crate) const TABLE: &str = "membership";

/// An empty row for each membership that has been revoked, with the same id.
pub(crate) const REMOVED: &str = "membership_removed";

/// A membership's record. It gives its roles on the account and on every account under it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Membership {
    pub principal: String,
    pub account: String,
    pub tenant: String,
    pub roles: Vec<String>,
    pub attributes: Value,
    /// A random id that is drawn when the principal joins. Credentials record it, so that joining
    /// again does not bring back a credential that ended when the principal left.
    #[serde(rename = "tenure")]
    pub instance_id: String,
}

impl Membership {
    pub(crate) fn row_id(principal: &str, account: &str) -> String {
        digest_id(&[principal, account])
    }

    /// The roles, without those that the policy no longer declares.
    pub(crate) fn declared_roles(&self, context: &Context<'_>) -> impl Iterator<Item = &String> {
        self.roles.iter().filter(|role| context.grants().is_role(role))
    }
}

/// A principal's memberships of one account and of its ancestors, from the root down.
pub(crate) struct Memberships(Vec<Membership>);

impl Memberships {
    pub(crate) async fn load(
        account: &ActiveAccount,
        principal: &str,
        context: &mut Context<'_>,
    ) -> Result<Self, Failure> {
        let mut found = Vec::new();
        for id in account.path() {
            found.extend(context.get::<Membership>(TABLE, &Membership::row_id(principal, id)).await?);
        }
        Ok(Self(found))
    }

    /// Whether the principal has ever been removed from the account or from an ancestor.
    pub(crate) async fn was_removed(
        account: &ActiveAccount,
        principal: &str,
        context: &mut Context<'_>,
    ) -> Result<bool, Failure> {
        for id in account.path() {
            if context.get::<()>(REMOVED, &Membership::row_id(principal, id)).await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn instances(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|membership| &*membership.instance_id)
    }

    /// Keeps only the memberships that have one of these instance ids.
    pub(crate) fn retain(&mut self, instances: &[String]) {
        self.0.retain(|membership| instances.contains(&membership.instance_id));
    }

    /// The roles of all the memberships, sorted and without repeats.
    pub(crate) fn roles(&self, context: &Context<'_>) -> Vec<String> {
        let mut roles: Vec<String> =
            self.0.iter().flat_map(|membership| membership.declared_roles(context)).cloned().collect();
        roles.sort_unstable();
        roles.dedup();
        roles
    }
}
