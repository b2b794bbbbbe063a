//! Rotates a refresh token (RFC 9700 section 4.14.2).

use constant_time_eq::constant_time_eq;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Cause, Context, Failure, GeneralReason, digest_id};
use wicketgate_engine::ports::Outage;

use super::grace::Successor;
use super::standing::Standing;
use super::{REUSED, Session, Sessions};

/// How often to try to end a session that other requests keep changing.
const MAX_ATTEMPTS: usize = 64;

impl Sessions {
    pub(super) async fn refresh(&self, text: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (values, _, binding) = self.keys.read(text, &self.refresh_rules, context)?;
        let [Value::Text(id), Value::Text(secret), ..] = values.as_slice() else {
            return Err(Failure::from(GeneralReason::Invalid));
        };
        // Before the session is touched, so that a token without its key can neither spend nor end anything.
        let binding = self.dpop.rebind(binding, context).await?;
        let (mut session, Standing { account, until, .. }) = self.load(id, context).await?;

        let presented = digest_id(&[secret]);
        if session.refresh_digest.as_ref().is_some_and(|it| constant_time_eq(it.as_bytes(), presented.as_bytes())) {
            let pair = self.sign_pair(id, &mut session, until, &binding, context)?;
            let until = context.now().plus(self.grace);
            session.successor = (self.grace > 0).then(|| Successor::seal(&pair, secret, until, context)).transpose()?;
            self.save(id, &session, context)?;
            return self.hand_over(id, &session, &account, &pair, context);
        }
        if let Some(pair) = session.successor.as_ref().and_then(|successor| successor.open(secret, context.now())) {
            return self.hand_over(id, &session, &account, &pair, context);
        }
        if self.ends_on_reuse {
            self.end_for_misuse(id, context).await?;
        }
        Err(Failure::refuse(REUSED))
    }

    /// In a transaction of its own, since the flow's is about to fail.
    async fn end_for_misuse(&self, id: &str, context: &mut Context<'_>) -> Result<(), Failure> {
        for _ in 0..MAX_ATTEMPTS {
            let mut apart = context.independent_transaction();
            if apart.get::<Session>(&self.table, id).await?.is_some() {
                apart.delete(&self.table, id);
            }
            match apart.commit().await {
                Err(failure) if failure.cause() == Cause::WriteConflict => {}
                settled => return settled,
            }
        }
        Err(Outage::new("other requests kept changing the same records").into())
    }
}
