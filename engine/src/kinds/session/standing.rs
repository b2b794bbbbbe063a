//! Whether a session may still be used, and on which account.

use wicketgate_engine::Time;
use wicketgate_engine::directory::{ActiveAccount, EffectiveRoles, Principal};
use wicketgate_engine::plugin::{Cause, Context, Failure};

use super::{ENDED, Session, Sessions};

/// What a usable session rests on.
pub(super) struct Standing {
    pub principal: Principal,
    pub account: ActiveAccount,
    /// The roles on that account, if they had to be read.
    pub roles: Option<Vec<String>>,
    /// No token of the session may outlast this.
    pub until: Time,
}

fn ended(detail: &'static str) -> Failure {
    Failure::refuse(ENDED).because(detail)
}

impl Sessions {
    pub(super) async fn load(&self, id: &str, context: &mut Context<'_>) -> Result<(Session, Standing), Failure> {
        let session: Session = context.get(&self.table, id).await?.ok_or_else(|| Failure::refuse(ENDED))?;
        let standing = self.standing(&session, context).await?;
        Ok((session, standing))
    }

    pub(super) async fn standing(&self, session: &Session, context: &mut Context<'_>) -> Result<Standing, Failure> {
        let mut standing = self.own_standing(session, context).await?;
        if let Some(parent) = &session.parent {
            let parent = context.get::<Session>(&self.table, parent).await?.filter(|parent| {
                parent.principal == session.principal && parent.parent.is_none() && context.now() < parent.expires_at
            });
            let parent = parent.ok_or_else(|| ended("it has no live parent"))?;
            let end = self.own_standing(&parent, context).await.map_err(|failure| match failure.cause() {
                Cause::Declared(ENDED) => ended("it has no live parent"),
                _ => failure,
            })?;
            standing.until = standing.until.min(end.until).min(parent.expires_at);
        }
        Ok(standing)
    }

    /// Leaves its parent aside.
    async fn own_standing(&self, session: &Session, context: &mut Context<'_>) -> Result<Standing, Failure> {
        let principal = Principal::unrevoked(&session.principal, context).await?;
        let principal = principal.ok_or_else(|| ended("the principal is revoked"))?;
        if session.generation != principal.generation(&self.table) {
            return Err(ended("all of the principal's sessions were ended"));
        }
        let until = self.last_moment(session);
        if until <= context.now() {
            return Err(ended("the session is older than `max_age`"));
        }
        let account =
            ActiveAccount::of(&session.account, context).await?.ok_or_else(|| ended("the account is revoked"))?;
        let mut roles = None;
        let has_stayed = session.stay.is_some() && session.stay == principal.stay_at(&session.account);
        if !has_stayed && !principal.owns(&session.account) {
            let held = EffectiveRoles::on(&account, &principal.id, context).await?;
            if !held.tenures.iter().any(|tenure| session.tenures.contains(tenure)) {
                return Err(ended("the principal is not a member of the account, or has since left it"));
            }
            roles = Some(held.roles);
        }
        if let Some(actor) = &session.actor
            && Principal::is_retired(actor, context).await?
        {
            return Err(ended("the actor is revoked"));
        }
        Ok(Standing { principal, account, roles, until })
    }

    pub(super) async fn is_live(&self, session: &Session, context: &mut Context<'_>) -> Result<bool, Failure> {
        match self.standing(session, context).await {
            Ok(_) => Ok(context.now() < session.expires_at),
            Err(failure) if failure.cause() == Cause::Declared(ENDED) => Ok(false),
            Err(failure) => Err(failure),
        }
    }
}
