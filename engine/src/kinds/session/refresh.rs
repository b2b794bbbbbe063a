//! The `refresh` step: rotates a refresh token, and detects its reuse (RFC 9700 section 4.14.2).

use constant_time_eq::constant_time_eq;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Cause, Context, Failure, GeneralReason, Issued, digest_id};
use wicketgate_engine::ports::Outage;

use super::grace::GraceTokens;
use super::{ENDED, REUSED, SessionRecord, Sessions};

/// How often to try to end a session that other requests keep changing.
const MAX_ATTEMPTS: usize = 64;

impl Sessions {
    pub(super) async fn refresh(&self, token: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (claims, _, binding) = self.keys.read(token, &self.refresh_rules, context)?;
        let [Value::Text(id), Value::Text(secret), ..] = claims.as_slice() else {
            return Err(GeneralReason::Invalid.into());
        };
        // The DPoP proof comes first, so that a stolen token without its key can neither be used up
        // nor end the session.
        let binding = self.dpop.rebind(binding, context).await?;
        let mut session: SessionRecord = context.get(&self.table, id).await?.ok_or_else(|| Failure::refuse(ENDED))?;
        let issued = Issued::new(session.authority.clone(), Value::None, self.absolute_expiry(&session));
        let access =
            issued.check(context).await?.map_err(|revocation| Failure::refuse(ENDED).because(revocation.detail()))?;

        let presented = digest_id(&[secret]);
        if session
            .refresh_digest
            .as_ref()
            .is_some_and(|stored| constant_time_eq(stored.as_bytes(), presented.as_bytes()))
        {
            let pair = self.sign_pair(id, &mut session, &access, &binding, context)?;
            let until = context.now().plus(self.grace);
            session.grace_tokens =
                (self.grace > 0).then(|| GraceTokens::encrypt(&pair, secret, until, context)).transpose()?;
            self.save(id, &session, context)?;
            return self.token_response(id, &session, &access, &pair, context);
        }
        if let Some(pair) = session.grace_tokens.as_ref().and_then(|tokens| tokens.decrypt(secret, context.now())) {
            return self.token_response(id, &session, &access, &pair, context);
        }
        // The token is genuine but was used before. Either this client or the earlier one stole it,
        // and there is no telling which, so the session ends for both.
        if self.ends_on_reuse {
            self.revoke_on_reuse(id, context).await?;
        }
        Err(Failure::refuse(REUSED))
    }

    /// Deletes the session in an independent transaction, since the flow's own is about to fail.
    async fn revoke_on_reuse(&self, id: &str, context: &mut Context<'_>) -> Result<(), Failure> {
        for _ in 0..MAX_ATTEMPTS {
            let mut transaction = context.independent_transaction();
            if transaction.get::<SessionRecord>(&self.table, id).await?.is_some() {
                transaction.delete(&self.table, id);
            }
            match transaction.commit().await {
                Err(failure) if failure.cause() == Cause::WriteConflict => {}
                result => return result,
            }
        }
        Err(Outage::new("other requests kept changing the same records").into())
    }
}
