//! The tie between a credential and its actor: whoever obtained it on the principal's behalf.

use super::check::{Checker, Target};
use super::check_error::{CheckError, ended};
use super::membership::{Details, check_memberships};
use crate::directory::membership::Memberships;
use crate::directory::{ActiveAccount, Principal};
use crate::failure::Failure;
use crate::plugin::{ActorTie, Context, MembershipTie};
use crate::value::Time;

const ACTOR: Details =
    Details { removed: "the actor has left the account", demoted: "the actor has lost a role that it acted with" };

impl Checker<'_, '_> {
    /// Works out what `actor` names, for a credential that is being issued on `account`.
    pub(super) async fn tie_to_actor(
        &mut self,
        actor: &str,
        account: Option<&ActiveAccount>,
    ) -> Result<ActorTie, Failure> {
        let Some(principal) = Principal::load_if_principal_id(actor, self.context).await? else {
            return self.tie_to_other_actor(actor).await;
        };
        // A support engineer is often a member of the staff's account and not of the customer's.
        // That membership is what let them act, so its end must end the credential too.
        let callers_account = match self.context.caller_account(actor) {
            Some(id) if account.is_none_or(|account| *account.id() != *id) => {
                ActiveAccount::find(&id, self.context).await?
            }
            _ => None,
        };
        let mut memberships = Vec::new();
        for account in account.into_iter().chain(&callers_account) {
            memberships.extend(membership_tie(actor, account, self.context).await?);
        }
        Ok(ActorTie::Principal { revocations: principal.revocations, memberships })
    }

    async fn tie_to_other_actor(&mut self, actor: &str) -> Result<ActorTie, Failure> {
        Ok(self
            .locate(actor)
            .await?
            .map_or(ActorTie::Text, |issuer| ActorTie::Credential { surface: issuer.name.clone() }))
    }

    /// Checks that the actor still supports the credential. Returns when that support expires.
    pub(super) async fn check_actor(&mut self, actor: &str, tie: Option<&ActorTie>) -> Result<Time, CheckError> {
        // A record of store version 1 has no tie, so this works out as much as the present can tell.
        // Principals have counted revocations only since version 2, so their count started at 0.
        let inferred;
        let tie = match tie {
            Some(tie) => tie,
            None => {
                inferred = match Principal::load_if_principal_id(actor, self.context).await? {
                    Some(_) => ActorTie::Principal { revocations: 0, memberships: Vec::new() },
                    None => self.tie_to_other_actor(actor).await?,
                };
                &inferred
            }
        };
        match tie {
            ActorTie::Text => Ok(Time::MAX),
            ActorTie::Credential { surface } => {
                let found = self.find(surface, actor, "the actor's credential has ended").await?;
                Ok(self.check_dependency(&found, Target::Own, "the actor's credential has ended").await?.until)
            }
            ActorTie::Principal { revocations, memberships } => {
                let principal =
                    Principal::find_active(actor, self.context).await?.ok_or(ended("the actor is revoked"))?;
                if principal.revocations != *revocations {
                    return Err(ended("all of the actor's sessions or keys were ended"));
                }
                for tie in memberships {
                    let account = ActiveAccount::find(&tie.account, self.context).await?.ok_or(ended(ACTOR.removed))?;
                    let needed = self.context.grants().named(&tie.roles);
                    check_memberships(actor, &account, &tie.instances, &needed, &ACTOR, self.context).await?;
                }
                Ok(Time::MAX)
            }
        }
    }
}

/// Returns `None` if the actor is not a member.
async fn membership_tie(
    actor: &str,
    account: &ActiveAccount,
    context: &mut Context<'_>,
) -> Result<Option<MembershipTie>, Failure> {
    let memberships = Memberships::load(account, actor, context).await?;
    let instances: Vec<String> = memberships.instances().map(str::to_owned).collect();
    let tie = MembershipTie { account: account.id().to_owned(), instances, roles: memberships.roles(context) };
    Ok((!tie.instances.is_empty()).then_some(tie))
}
