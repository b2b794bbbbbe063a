//! API keys: random tokens, stored as digests.

mod declaration;
mod holder;
mod management;
mod verification;

pub(crate) use declaration::ApiKeyKind;
use holder::Holder;
use http::HeaderName;
use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{Component, Context, Credential, Failure, Filing, Verified, async_trait};
use wicketgate_engine::{Time, Value};

use crate::support::attributes::Attributes;
use crate::support::{DAY, HOUR, no_such_step, unit_value};

/// 256 bits, which is why an unsalted hash is enough at rest.
const SECRET_BYTES: usize = 32;

struct ApiKeys {
    table: String,
    /// From a key's digest to its id.
    by_digest: String,
    /// Each prefix with its mode, the longest prefix first.
    prefixes: Vec<(String, Option<String>)>,
    caller_picks_mode: bool,
    id_prefix: String,
    id_header: Option<HeaderName>,
    account_header: Option<HeaderName>,
    lifetime: Option<i64>,
    max_lifetime: Option<i64>,
    attributes: Attributes,
}

#[derive(Clone, Serialize, Deserialize)]
struct Key {
    digest: String,
    account: String,
    holder: Option<Holder>,
    mode: Option<String>,
    prefix: String,
    last4: String,
    created_at: Time,
    /// As issued, in milliseconds. A rotation may bring the expiry forward.
    lifetime: Option<i64>,
    expires_at: Option<Time>,
    revoked_at: Option<Time>,
    /// Whether a rotation has given it a successor, of which it may have only one.
    is_rotated: bool,
    max_uses: Option<i64>,
    used_up_at: Option<Time>,
    uses: i64,
    attributes: Value,
}

impl Key {
    fn principal(&self) -> Option<&str> {
        self.holder.as_ref().map(|holder| &*holder.principal)
    }

    /// When its rows may go. A dead key stays about as long as it lived, so that the log can say how it died.
    fn kept_until(&self) -> Option<Time> {
        let end = self.revoked_at.or(self.used_up_at).or(self.expires_at)?;
        Some(end.plus(self.lifetime.unwrap_or(i64::MAX).clamp(HOUR, 30 * DAY)))
    }
}

impl ApiKeys {
    fn save_with_digest(&self, id: &str, key: &Key, context: &mut Context<'_>) -> Result<(), Failure> {
        context.put(&self.by_digest, &key.digest, &id, Filing::default().until(key.kept_until()))?;
        self.save(id, key, context)
    }

    fn save(&self, id: &str, key: &Key, context: &mut Context<'_>) -> Result<(), Failure> {
        let owner = if key.revoked_at.is_none() { &key.account } else { "" };
        context.put(&self.table, id, key, Filing::under(owner).until(key.kept_until()))
    }
}

#[async_trait]
impl Component for ApiKeys {
    async fn verify(&self, credential: Credential<'_>, context: &mut Context<'_>) -> Result<Verified, Failure> {
        self.verify_request(credential.text(), context).await
    }

    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "issue" => self.issue(arguments, context).await,
            "verify" => self.verify_step(arguments.text("token")?, context).await,
            "list" => self.list(arguments, context).await,
            "revoke" => self.revoke(arguments, context).await,
            "revoke_all" => Principal::end_generation(arguments.text("principal")?, &self.table, context)
                .await
                .map(|()| unit_value()),
            "rotate" => self.rotate(arguments, context).await,
            _ => Err(no_such_step(verb)),
        }
    }
}
