//! The tie between a credential and the memberships that a principal had when it was issued. Keys
//! and actors both use this rule.

use super::check::Checker;
use super::check_error::{CheckError, ended};
use crate::directory::ActiveAccount;
use crate::directory::membership::Memberships;
use crate::value::GrantSet;

/// The words for the log when a tie is broken.
pub(super) struct Details {
    pub removed: &'static str,
    pub demoted: &'static str,
}

impl Checker<'_, '_> {
    /// Checks that the nearest of the memberships `instances` still exists. Records a pause unless
    /// those which exist still give every grant in `needed`. Returns all the roles and permissions
    /// that they give.
    ///
    /// A membership made since does not count. Otherwise removing a member and adding them again
    /// would bring back the credentials that the removal ended.
    pub(super) async fn check_memberships(
        &mut self,
        principal: &str,
        account: &ActiveAccount,
        instances: &[String],
        needed: &GrantSet,
        details: &Details,
    ) -> Result<GrantSet, CheckError> {
        let mut memberships = Memberships::load(account, principal, self.context).await?;
        memberships.retain(instances);
        // The nearest membership is the one that the credential was issued on. A membership higher in
        // the tree must not keep the credential alive after the principal is removed from this account.
        if memberships.instances().last() != instances.last().map(String::as_str) {
            return Err(ended(details.removed));
        }
        let given = self.context.grants().given_by_roles(&memberships.roles(self.context));
        if !given.covers(needed) {
            self.pause.get_or_insert(details.demoted);
        }
        Ok(given)
    }
}
