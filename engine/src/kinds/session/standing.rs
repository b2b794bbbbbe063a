//! Whether a session may still be used, and on which account.

use super::{ENDED, Session, Sessions};
use crate::Time;
use crate::kinds::model::{Lineage, Principal, roles_on};
use crate::plugin::{Context, Failure};

/// What a usable session rests on.
pub(super) struct Standing {
    pub principal: Principal,
    pub account: Lineage,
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
        let (principal, until) = self.term(session, context).await?;
        let account = Lineage::of(&session.account, context).await?.ok_or_else(|| ended("the account is revoked"))?;
        let mut roles = None;
        if !principal.owns(&session.account) {
            let held = roles_on(&principal.id, &account, context).await?;
            roles = Some(held.ok_or_else(|| ended("the principal is not a member of the account"))?);
        }
        if let Some(actor) = &session.actor
            && Principal::is_retired(actor, context).await?
        {
            return Err(ended("the actor is revoked"));
        }
        Ok(Standing { principal, account, roles, until })
    }

    /// Its principal and the time that it cannot outlast, unless it has ended for good.
    async fn term(&self, session: &Session, context: &mut Context<'_>) -> Result<(Principal, Time), Failure> {
        let principal = Principal::unrevoked(&session.principal, context).await?;
        let principal = principal.ok_or_else(|| ended("the principal is revoked"))?;
        let generation = principal.generation(&self.table);
        if session.generation != generation {
            return Err(ended("all of the principal's sessions were ended"));
        }
        let mut until = self.last_moment(session);
        if until <= context.now() {
            return Err(ended("the session is older than `max_age`"));
        }
        if let Some(parent) = &session.parent {
            let parent = context.get::<Session>(&self.table, parent).await?;
            let parent = parent.filter(|it| it.principal == principal.id && it.generation == generation);
            let end = parent.filter(|it| it.parent.is_none()).map(|it| self.last_moment(&it).min(it.expires_at));
            until = until.min(end.filter(|end| context.now() < *end).ok_or_else(|| ended("it has no live parent"))?);
        }
        Ok((principal, until))
    }

    /// Whether it has neither expired nor ended for good. One that lacks only a membership could come back.
    pub(super) async fn is_live(&self, session: &Session, context: &mut Context<'_>) -> Result<bool, Failure> {
        match self.term(session, context).await {
            Ok(_) => Ok(context.now() < session.expires_at),
            Err(failure) if failure.reason() == ENDED => Ok(false),
            Err(failure) => Err(failure),
        }
    }
}
