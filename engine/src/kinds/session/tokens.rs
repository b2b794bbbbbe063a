//! Signs a session's tokens, and builds the result that `start` and `refresh` return.

use serde::{Deserialize, Serialize};
use wicketgate_engine::plugin::{Access, Context, Failure, digest_id};
use wicketgate_engine::{Text, Time, Value};

use super::{SessionRecord, Sessions};
use crate::support::attributes::OnMismatch;
use crate::token::{self, Binding, SignedToken, write_claims};

/// An access token, and a refresh token if the surface has them.
#[derive(Serialize, Deserialize)]
pub(super) struct TokenPair {
    access: SignedToken,
    refresh: Option<SignedToken>,
    /// Whether DPoP binds the tokens to a client's key.
    is_bound: bool,
}

impl Sessions {
    /// Signs new tokens, and makes the new refresh token the only one that `session` accepts.
    pub(super) fn sign_pair(
        &self,
        id: &str,
        session: &mut SessionRecord,
        access: &Access,
        binding: &Binding,
        context: &Context<'_>,
    ) -> Result<TokenPair, Failure> {
        // No token may claim to last longer than the session, or than what the session depends on.
        let (now, latest) = (context.now(), self.absolute_expiry(session).min(access.until()));
        let stored = self.claims.read([("sid", id.into())], &session.claims, OnMismatch::InvalidCredential, context)?;

        let mut payload: Vec<(Text, Value)> = vec![("sub".into(), session.principal().into())];
        write_claims(&mut payload, &self.access_claims, &stored);
        // RFC 8693 section 4.1.
        payload.extend(access.actor().map(|actor| ("act".into(), Value::object([("sub", actor.into())]))));
        payload.push(("jti".into(), context.random_hex(8)?.into()));
        binding.write_claim(&mut payload);
        self.access_rules.write_issuer_and_audience(&mut payload);
        let access_token = self.keys.sign(payload, now, now.plus(self.lifetime).min(latest))?;

        let mut refresh = None;
        if let Some(lifetime) = self.refresh_lifetime {
            let secret = context.random_hex(32)?;
            let values = Value::object([("sid", id.into()), ("jti", (&secret).into())]);
            let payload = token::payload(binding, &self.refresh_claims, &values, &self.refresh_rules);
            refresh = Some(self.keys.sign(payload, now, now.plus(lifetime).min(latest))?);
            session.refresh_digest = Some(digest_id(&[&secret]));
        }
        session.expires_at = refresh.iter().map(|token| token.expires_at).fold(access_token.expires_at, Time::max);
        Ok(TokenPair { access: access_token, refresh, is_bound: binding.is_bound() })
    }

    /// The result of `start` and `refresh`. It also sets the cookie, if the surface reads one.
    pub(super) fn token_response(
        &self,
        id: &str,
        session: &SessionRecord,
        access: &Access,
        pair: &TokenPair,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        if let Some(cookie) = &self.cookie {
            cookie.set(&pair.access, context)?;
        }
        let described = [
            ("id", id.into()),
            ("subject", session.principal().into()),
            ("account", access.account().into()),
            ("tenant", access.tenant().into()),
            ("actor", access.actor().into()),
        ];
        let refresh = pair.refresh.iter().flat_map(|refresh| {
            [("refresh_token", Value::secret(&*refresh.token)), ("refresh_expires_at", refresh.expires_at.into())]
        });
        let members = described.into_iter().chain(pair.access.result_members()).chain(refresh);
        let result = self.claims.read(members, &session.claims, OnMismatch::InvalidCredential, context)?;
        Ok(self.dpop.with_token_type(result, pair.is_bound))
    }
}
