//! Starts, lists and ends sessions, and signs their tokens.

use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::{ActiveAccount, EffectiveRoles, Principal};
use wicketgate_engine::plugin::{Cause, Context, Failure, GeneralReason, digest_id};
use wicketgate_engine::{Text, Time, Value};

use super::{ENDED, Session, Sessions, owner};
use crate::support::arguments::{identifier, strings};
use crate::support::attributes::OnMismatch;
use crate::support::paging::FilteredPager;
use crate::support::{SECOND, not_found, unit_value};
use crate::token;
use crate::token::{Binding, SignedToken, write_claims};

/// An access token, and a refresh token if the surface has them.
#[derive(Serialize, Deserialize)]
pub(super) struct Pair {
    access: SignedToken,
    refresh: Option<SignedToken>,
    is_bound: bool,
}

impl Sessions {
    pub(super) async fn start(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = Principal::required(arguments.text("principal")?, context).await?;
        let usual = principal.account.as_ref().or(principal.tenant.as_ref()).unwrap_or(&principal.id);
        let account = ActiveAccount::required(identifier(arguments, "account")?.unwrap_or(usual), context).await?;
        principal.check_tenant(&account)?;
        let max_age = arguments.get("max_age").as_millis();
        if max_age.is_some_and(|age| age < SECOND) {
            return Err(Failure::bad_argument("max_age", "must be at least 1s"));
        }
        let mut session = Session {
            generation: principal.generation(&self.table),
            tenures: EffectiveRoles::on(&account, &principal.id, context).await?.tenures,
            stay: principal.stay_at(account.account()),
            principal: principal.id,
            account: account.account().to_owned(),
            roles: Some(arguments.get("roles")).filter(|roles| !roles.is_none()).map(strings),
            actor: identifier(arguments, "actor")?.map(str::to_owned),
            claims: self.claims.write(arguments, &Value::None)?,
            parent: arguments.get("parent").as_str().map(str::to_owned),
            created_at: context.now(),
            max_age,
            expires_at: context.now(),
            refresh_digest: None,
            successor: None,
        };
        let standing = self.standing(&session, context).await;
        let until = standing
            .map_err(
                |it| if it.cause() == Cause::Declared(ENDED) { it.with_cause(GeneralReason::NotFound) } else { it },
            )?
            .until;
        let id = context.new_id("sess_")?;
        let binding = self.dpop.bind(arguments, context).await?;
        let pair = self.sign_pair(&id, &mut session, until, &binding, context)?;
        self.save(&id, &session, context)?;
        self.hand_over(&id, &session, &account, &pair, context)
    }

    /// Signs new tokens, and makes the new refresh token the only one that `session` takes.
    pub(super) fn sign_pair(
        &self,
        id: &str,
        session: &mut Session,
        last_moment: Time,
        binding: &Binding,
        context: &Context<'_>,
    ) -> Result<Pair, Failure> {
        let now = context.now();
        let stored = self.claims.read([("sid", id.into())], &session.claims, OnMismatch::InvalidCredential, context)?;

        let mut payload: Vec<(Text, Value)> = vec![("sub".into(), (&session.principal).into())];
        write_claims(&mut payload, &self.access_claims, &stored);
        // RFC 8693 section 4.1.
        payload.extend(session.actor.iter().map(|actor| ("act".into(), Value::object([("sub", actor.into())]))));
        payload.push(("jti".into(), context.random_hex(8)?.into()));
        binding.write_claim(&mut payload);
        self.access_rules.write_issuer_and_audience(&mut payload);
        let access = self.keys.sign(payload, now, now.plus(self.lifetime).min(last_moment))?;

        let mut refresh = None;
        if let Some(lifetime) = self.refresh_lifetime {
            let secret = context.random_hex(32)?;
            let values = Value::object([("sid", id.into()), ("jti", (&secret).into())]);
            let payload = token::payload(binding, &self.refresh_claims, &values, &self.refresh_rules);
            refresh = Some(self.keys.sign(payload, now, now.plus(lifetime).min(last_moment))?);
            session.refresh_digest = Some(digest_id(&[&secret]));
        }
        session.expires_at = refresh.iter().map(|it| it.expires_at).fold(access.expires_at, Time::max);
        Ok(Pair { access, refresh, is_bound: binding.is_bound() })
    }

    /// The result of `start` and `refresh`.
    pub(super) fn hand_over(
        &self,
        id: &str,
        session: &Session,
        account: &ActiveAccount,
        pair: &Pair,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        if let Some(cookie) = &self.cookie {
            cookie.set(&pair.access, context)?;
        }
        let refresh = (pair.refresh.iter()).flat_map(|it| {
            [("refresh_token", Value::secret(&*it.token)), ("refresh_expires_at", it.expires_at.into())]
        });
        let members = session.describe(id, account).into_iter().chain(pair.access.result_members()).chain(refresh);
        Ok(self.dpop.with_token_type(
            self.claims.read(members, &session.claims, OnMismatch::InvalidCredential, context)?,
            pair.is_bound,
        ))
    }

    pub(super) async fn end(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (id, principal) = (arguments.text("id")?, arguments.get("principal").as_str());
        let session = context.get::<Session>(&self.table, id).await?;
        let session = session.filter(|session| principal.is_none_or(|principal| session.principal == principal));
        session.ok_or_else(|| not_found("session"))?;
        context.delete(&self.table, id);
        self.clear_cookie_with("sid", id, context).map(|()| unit_value())
    }

    pub(super) async fn end_all(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let id = arguments.text("principal")?;
        Principal::end_generation(id, &self.table, context).await?;
        self.clear_cookie_with("sub", id, context).map(|()| unit_value())
    }

    /// Clears the cookie, if the token that the browser is left with has this claim.
    fn clear_cookie_with(&self, claim: &str, value: &str, context: &mut Context<'_>) -> Result<(), Failure> {
        let Some(cookie) = &self.cookie else { return Ok(()) };
        let token = cookie.current_value(context).and_then(|text| token::parse(text).ok());
        let payload = token.and_then(|token| serde_json::from_slice::<Value>(token.unverified_payload()).ok());
        if payload.is_some_and(|it| it.get(claim).as_str() == Some(value)) { cookie.clear(context) } else { Ok(()) }
    }

    pub(super) async fn list(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let mut filed_under = None;
        if let Some(id) = arguments.get("principal").as_str() {
            let generation = Principal::unrevoked(id, context).await?.map_or(0, |it| it.generation(&self.table));
            filed_under = Some(owner(id, generation));
        }
        let mut page = FilteredPager::<Session>::new(&self.table, filed_under.as_deref(), arguments, context).await?;
        while let Some((id, session)) = page.next(context).await? {
            if self.is_live(&session, context).await? {
                let members = [
                    ("id", id.into()),
                    ("subject", session.principal.into()),
                    ("account", session.account.into()),
                    ("actor", session.actor.into()),
                    ("created_at", session.created_at.into()),
                    ("expires_at", session.expires_at.into()),
                ];
                page.kept.push(self.claims.read(members, &session.claims, OnMismatch::UseNone, context)?);
            }
        }
        Ok(Value::list(page.kept))
    }
}
