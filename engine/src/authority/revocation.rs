//! Ends many of a principal's credentials at once.
//!
//! Only the principal's row is written. A concurrent login has read that row, so it either retries
//! or is ended with the rest. The credentials' rows are not touched, so a concurrent refresh cannot
//! make the revocation conflict.
//!
//! One-time credentials use the principal's *security stamp*. The stamp is replaced by the id of
//! each request that changes how the principal signs in, and so never returns to an old value.

use wicketgate_dsl::Dependencies;

use super::check::not_found;
use crate::directory::Principal;
use crate::failure::Failure;
use crate::plugin::{Authority, Context};

impl Authority {
    /// Ends every credential that the running component has issued for a principal.
    ///
    /// For sessions and keys, it also ends the principal's one-time credentials and whatever the
    /// principal obtained as an actor. An unknown principal is an error only for an operator.
    pub async fn revoke_all(principal: &str, context: &mut Context<'_>) -> Result<(), Failure> {
        let issuer = context.issuer()?;
        let Some(mut principal) = Principal::load_ignoring_tenant(principal, context).await? else {
            return if context.is_admin_call() { Err(not_found("there is no such principal")) } else { Ok(()) };
        };
        principal.epochs.insert(issuer.epoch_key.clone(), principal.epoch(&issuer.epoch_key).saturating_add(1));
        if issuer.dependencies != Dependencies::OneTime {
            principal.revocations = principal.revocations.saturating_add(1);
            replace_stamp(&mut principal, context);
        }
        principal.save(context)
    }

    /// Ends a principal's one-time credentials, such as reset codes, on every component. Call this
    /// when something that the principal signs in with is replaced or removed.
    pub async fn revoke_one_time(principal: &str, context: &mut Context<'_>) -> Result<(), Failure> {
        let Some(mut principal) = Principal::load_ignoring_tenant(principal, context).await? else { return Ok(()) };
        replace_stamp(&mut principal, context);
        principal.save(context)
    }

    /// An owner to file the credential's record under. It changes with each
    /// [`revoke_all`](Self::revoke_all), so that a list need not read the records that ended then.
    pub fn owner(&self) -> String {
        owner(self.principal.as_deref().unwrap_or_default(), self.epoch)
    }

    /// The [`owner`](Self::owner) of the running component's valid credentials for a principal.
    pub async fn current_owner(principal: &str, context: &mut Context<'_>) -> Result<String, Failure> {
        let epoch_key = &context.issuer()?.epoch_key;
        Ok(owner(
            principal,
            Principal::load_ignoring_tenant(principal, context).await?.map_or(0, |it| it.epoch(epoch_key)),
        ))
    }

    /// Records the present stamp, and the stamp that this request would set. So a flow can issue a
    /// code and then change the principal's address without ending that code.
    pub(super) fn record_stamps(&mut self, principal: &Principal, context: &mut Context<'_>) {
        self.security_stamps = vec![principal.security_stamp.clone(), context.security_stamp()];
    }

    /// Whether the principal's stamp is one under which this one-time credential is valid.
    pub(super) fn has_stamp_of(&self, principal: &Principal, context: &Context<'_>) -> bool {
        // A record of store version 1 has no stamps. It was issued when no principal had one.
        let is_valid = |stamp: &String| {
            self.security_stamps.contains(stamp) || (self.security_stamps.is_empty() && stamp.is_empty())
        };
        // A flow may end the principal's sessions first, and use the code afterwards.
        let mut replaced_here = context.authority.replaced_stamps.iter().filter(|(id, _)| *id == principal.id);
        is_valid(&principal.security_stamp) || replaced_here.any(|(_, stamp)| is_valid(stamp))
    }
}

fn owner(principal: &str, epoch: u64) -> String {
    format!("{principal}/{epoch}")
}

fn replace_stamp(principal: &mut Principal, context: &mut Context<'_>) {
    let replaced = std::mem::replace(&mut principal.security_stamp, context.security_stamp());
    context.authority.replaced_stamps.push((principal.id.clone(), replaced));
}
