//! The tie between a credential and its actor: whoever obtained it on the principal's behalf.

use super::check::{Checker, Target, not_found};
use super::check_error::{CheckError, ended};
use super::membership::Details;
use crate::directory::membership::Memberships;
use crate::directory::{ActiveAccount, Principal};
use crate::failure::Failure;
use crate::plugin::{ActorTie, CredentialRef, MembershipTie, PrincipalTie};
use crate::value::Time;

const ACTOR: Details =
    Details { removed: "the actor has left the account", demoted: "the actor has lost a role that it acted with" };
const CREDENTIAL_ENDED: &str = "the actor's credential has ended";

impl Checker<'_, '_> {
    /// Works out what `actor` names, for a credential that is being issued for `principal` on `account`.
    pub(super) async fn tie_to_actor(
        &mut self,
        actor: &str,
        principal: Option<&str>,
        account: Option<&ActiveAccount>,
    ) -> Result<ActorTie, Failure> {
        let mut tie = self.identify(actor).await?.ok_or_else(|| not_found(CREDENTIAL_ENDED))?;
        if let Some(CredentialRef { surface, id }) = &tie.credential {
            // The credential may outlast its owner's membership of this account, if it was issued on
            // another. So the owner's memberships count as they would if `actor` named the owner.
            let owner = match self.find(surface, id, CREDENTIAL_ENDED).await {
                Ok(found) => found.issued.authority.principal.filter(|owner| Some(&**owner) != principal),
                Err(CheckError::Failed(failure)) => return Err(failure),
                Err(_) => return Err(not_found(CREDENTIAL_ENDED)),
            };
            tie.principal = owner.map(|id| PrincipalTie { id, revocations: None, memberships: Vec::new() });
        }
        let caller = self.context.authority.caller.clone();
        // Someone who is impersonating the caller must not shed their ties by starting another
        // session, whether it names them or the caller as its actor. The caller's session has those ties.
        if let Some(caller) = &caller
            && (*caller.subject == *actor || caller.actor.as_deref() == Some(actor))
        {
            tie.credential = caller.credential_with_actor.clone().or(tie.credential);
        }
        let Some(acting) = &mut tie.principal else { return Ok(tie) };
        if let Some(account) = account {
            acting
                .memberships
                .extend(Some(self.membership_tie(&acting.id, account).await?).filter(|it| !it.instances.is_empty()));
        }
        let Some(caller) = caller.filter(|caller| *caller.subject == *acting.id) else {
            return Ok(tie);
        };
        // A support engineer often acts from the staff's account and is no member of the customer's.
        // That account is what let them act, so losing it must end the credential too.
        if let Some(id) = caller.account.filter(|id| acting.memberships.iter().all(|known| known.account != **id)) {
            // The caller's credential may be one that nothing ends, such as a `jwt`. It must not
            // replace the sessions that a revocation or a removal has ended.
            let callers_account = ActiveAccount::require(&id, self.context).await?;
            let mut account_tie = self.membership_tie(&acting.id, &callers_account).await?;
            let principal = Principal::require_active(&acting.id, self.context).await?;
            if account_tie.instances.is_empty() && !principal.has_implicit_access(&id) {
                account_tie.primary_account_version = principal.primary_version_for(&id);
                if account_tie.primary_account_version.is_none()
                    && Memberships::was_removed(&callers_account, &acting.id, self.context).await?
                {
                    return Err(not_found(ACTOR.removed));
                }
            }
            acting.memberships.push(account_tie);
        }
        Ok(tie)
    }

    /// Finds what `actor` names, without its memberships. Returns `None` if the text has the form of
    /// a credential's id but no such record exists, which means that the credential has ended.
    async fn identify(&mut self, actor: &str) -> Result<Option<ActorTie>, Failure> {
        if let Some(principal) = Principal::load_if_principal_id(actor, self.context).await? {
            let principal =
                PrincipalTie { id: principal.id, revocations: Some(principal.revocations), memberships: Vec::new() };
            return Ok(Some(ActorTie { principal: Some(principal), credential: None }));
        }
        if let Some(issuer) = self.locate(actor).await? {
            let credential = CredentialRef { surface: issuer.name.clone(), id: actor.to_owned() };
            return Ok(Some(ActorTie { principal: None, credential: Some(credential) }));
        }
        Ok((!self.context.issuers().any(|issuer| issuer.could_have_issued(actor))).then(ActorTie::default))
    }

    async fn membership_tie(&mut self, actor: &str, account: &ActiveAccount) -> Result<MembershipTie, Failure> {
        let memberships = Memberships::load(account, actor, self.context).await?;
        let instances = memberships.instances().map(str::to_owned).collect();
        let roles = memberships.roles(self.context);
        Ok(MembershipTie { account: account.id().to_owned(), instances, roles, primary_account_version: None })
    }

    /// Checks that the actor still supports the credential. Returns when that support expires.
    pub(super) async fn check_actor(&mut self, actor: &str, tie: Option<&ActorTie>) -> Result<Time, CheckError> {
        // A record of store version 1 has no tie, so this works out as much as the present can tell.
        let mut inferred;
        let tie = match tie {
            Some(tie) => tie,
            None => {
                inferred = self.identify(actor).await?.ok_or(ended(CREDENTIAL_ENDED))?;
                // Principals count revocations only from version 2 on, so the count was 0 back then.
                inferred.principal.iter_mut().for_each(|principal| principal.revocations = Some(0));
                &inferred
            }
        };
        if let Some(PrincipalTie { id, revocations, memberships }) = &tie.principal {
            let principal = Principal::find_active(id, self.context).await?.ok_or(ended("the actor is revoked"))?;
            if revocations.is_some_and(|revocations| revocations != principal.revocations) {
                return Err(ended("all of the actor's sessions or keys were ended"));
            }
            for MembershipTie { account, instances, roles, primary_account_version } in memberships {
                if primary_account_version
                    .is_some_and(|version| Some(version) != principal.primary_version_for(account))
                {
                    return Err(ended(ACTOR.removed));
                }
                let account = ActiveAccount::find(account, self.context).await?.ok_or(ended(ACTOR.removed))?;
                let needed = self.context.grants().named(roles);
                self.check_memberships(id, &account, instances, &needed, &ACTOR).await?;
            }
        }
        let Some(CredentialRef { surface, id }) = &tie.credential else { return Ok(Time::MAX) };
        let found = self.find(surface, id, CREDENTIAL_ENDED).await?;
        Ok(self.check_dependency(&found, Target::Own, CREDENTIAL_ENDED).await?.until)
    }
}
