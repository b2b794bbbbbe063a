//! Sessions: short access tokens and rotating refresh tokens, over a stored record that can be ended.

mod access;
mod declaration;
mod grace;
mod lifecycle;
mod refresh;
mod standing;

pub(crate) use declaration::SessionKind;
use http::HeaderName;
use serde::{Deserialize, Serialize};
use wicketgate_engine::plugin::{Context, Credential, Failure, Field, Filing, GeneralReason, Verified};
use wicketgate_engine::{Time, Value};

use crate::support::attributes::Attributes;
use crate::support::no_such_step;
use crate::token::{ClaimRules, Cookie, Dpop, ENDED, Keyring, MAX_LEEWAY, TokenSurface};

struct Sessions {
    table: String,
    keys: Keyring,
    dpop: Dpop,
    /// The policy's claims, as results and the record hold them.
    claims: Attributes,
    /// Each token's own claims, then the policy's.
    access_claims: Vec<Field>,
    refresh_claims: Vec<Field>,
    access_rules: ClaimRules,
    refresh_rules: ClaimRules,
    lifetime: i64,
    refresh_lifetime: Option<i64>,
    max_age: Option<i64>,
    ends_on_reuse: bool,
    grace: i64,
    account_header: Option<HeaderName>,
    cookie: Option<Cookie>,
}

#[derive(Serialize, Deserialize)]
struct Session {
    principal: String,
    /// Its principal's at the start. `end_all` raises that.
    generation: u64,
    /// Its primary account.
    account: String,
    /// Of the memberships that reached that account at the start.
    tenures: Vec<String>,
    /// Set if that account was the principal's primary one. Unless it is the principal's own, this or a tenure must last.
    stay: Option<u64>,
    /// The most that it may hold, of the roles that memberships give.
    roles: Option<Vec<String>>,
    actor: Option<String>,
    /// The session that it cannot outlast, which has no parent itself.
    parent: Option<String>,
    claims: Value,
    created_at: Time,
    /// Its own, beside the surface's.
    max_age: Option<i64>,
    /// When its last token runs out.
    expires_at: Time,
    /// Of the secret in the one refresh token that still works.
    refresh_digest: Option<String>,
    successor: Option<grace::Successor>,
}

const REUSED: &str = "reused";

/// What a session is listed under, so that a list need not read those that `end_all` has left to the sweep.
fn owner(principal: &str, generation: u64) -> String {
    format!("{principal}/{generation}")
}

impl Sessions {
    /// When it ends, however often it is refreshed.
    fn last_moment(&self, session: &Session) -> Time {
        self.max_age.into_iter().chain(session.max_age).min().map_or(Time::MAX, |age| session.created_at.plus(age))
    }

    fn save(&self, id: &str, session: &Session, context: &mut Context<'_>) -> Result<(), Failure> {
        let owner = owner(&session.principal, session.generation);
        // A token may still be accepted for its leeway.
        let filing = Filing::under(&owner).until(session.expires_at.plus(MAX_LEEWAY));
        context.put(&self.table, id, session, filing)
    }
}

impl TokenSurface for Sessions {
    fn dpop(&self) -> &Dpop {
        &self.dpop
    }

    async fn verify(&self, credential: Credential<'_>, context: &mut Context<'_>) -> Result<Verified, Failure> {
        let verified = self.verify_access(credential.text(), context).await;
        verified.map_err(|failure| match &self.cookie {
            // A refresh under way is about to replace the cookie, and this reply might arrive after that one.
            Some(_) if failure.cause() == GeneralReason::Expired.into() && self.refresh_lifetime.is_some() => failure,
            Some(cookie) => cookie.clear_if_rejected(failure, credential, context),
            None => failure,
        })
    }

    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "start" => self.start(arguments, context).await,
            "refresh" => self.refresh(arguments.text("token")?, context).await,
            "end" => self.end(arguments, context).await,
            "end_all" => self.end_all(arguments, context).await,
            "list" => self.list(arguments, context).await,
            "publish" => Ok(self.keys.published()),
            _ => Err(no_such_step(verb)),
        }
    }
}
