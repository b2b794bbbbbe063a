//! Stores the state of logins that have started but not finished: wallet and passkey challenges,
//! and OpenID `state` values.
//!
//! Anonymous callers can create these records, so each one expires and their number is limited.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::ActiveAccount;
use wicketgate_engine::plugin::{
    Constant, Context, Failure, Filing, GeneralReason, MorePermissive, OptionSpec, Options, Problem, Setup, Type,
    digest_id,
};
use wicketgate_engine::{Time, Value};

use crate::support::{HOUR, MINUTE, SECOND};

/// The most challenges that an address may have created and still use a quota's reserve.
const MAX_RESERVE_SHARE: u32 = 100;

/// One service's challenges. Each is found by an unguessable key. Only a digest of the key is
/// stored.
pub(crate) struct ChallengeStore {
    table: String,
    lifetime: i64,
    /// How many challenges one [`QuotaKey`] may create in one `lifetime`, before its reserve.
    max_pending: u32,
}

/// The quota that a new challenge counts against. Each tenant and purpose has its own, so that
/// flooding one does not block logins for the others.
pub(crate) struct QuotaKey<'a> {
    pub purpose: &'a str,
    pub tenant: Option<&'a str>,
}

#[derive(Serialize, Deserialize)]
struct Row<T> {
    expires_at: Time,
    record: T,
}

impl ChallengeStore {
    pub(crate) fn options(default_lifetime: i64) -> [OptionSpec; 2] {
        let doc = "How many logins may start per tenant and purpose in one `lifetime`, finished or not. More are \
             `rate_limited`, apart from a [reserve](limits.md#floods) of the same size for addresses that have started \
             few. Those with no `tenant`, or one that has no record, are counted together.";
        [
            OptionSpec::new("lifetime", Type::Duration, "How long the client has to finish the login.")
                .more_permissive(MorePermissive::HigherWithQuota)
                .or(Constant::Duration(default_lifetime))
                .at_most(Constant::Duration(HOUR)),
            OptionSpec::new("max_pending", Type::Int, doc)
                .or(Constant::Int(100_000))
                .at_most(Constant::Int(10_000_000)),
        ]
    }

    pub(crate) fn check_options(options: &Options) -> Result<(), Vec<Problem>> {
        if options.millis("lifetime").is_some_and(|lifetime| lifetime < SECOND) {
            return Err(vec![Problem::new("lifetime", "this is too short to finish a login", "write at least `1s`")]);
        }
        if options.int("max_pending").is_some_and(|max_pending| max_pending < 1) {
            return Err(vec![Problem::new("max_pending", "no one could log in", "write at least `1`")]);
        }
        Ok(())
    }

    pub(crate) fn new(kind: &str, setup: &Setup<'_>) -> Self {
        let max_pending = setup.options().int("max_pending").and_then(|max_pending| max_pending.try_into().ok());
        Self {
            table: format!("{kind}/{}", setup.name()),
            lifetime: setup.options().millis("lifetime").unwrap_or(MINUTE),
            max_pending: max_pending.unwrap_or(1),
        }
    }

    pub(crate) fn table(&self) -> &str {
        &self.table
    }

    /// Returns the `tenant` argument if that account has a record. Otherwise a client could get a
    /// fresh quota for every tenant id that it invents.
    pub(crate) async fn known_tenant<'v>(
        arguments: &'v Value,
        context: &mut Context<'_>,
    ) -> Result<Option<&'v str>, Failure> {
        let Some(id) = arguments.get("tenant").as_str() else { return Ok(None) };
        Ok(ActiveAccount::has_record(id, context).await?.then_some(id))
    }

    /// When a record that this request stores will expire.
    pub(crate) fn expiry(&self, context: &Context<'_>) -> Time {
        context.now().plus(self.lifetime)
    }

    /// Stores a challenge under a random key. Returns the key and the expiry.
    pub(crate) async fn create<T: Serialize + Sync>(
        &self,
        quota: QuotaKey<'_>,
        record: &T,
        context: &mut Context<'_>,
    ) -> Result<(String, Time), Failure> {
        let key = context.random_hex(32)?;
        self.create_with_key(&key, quota, record, context).await?;
        Ok((key, self.expiry(context)))
    }

    /// Stores a challenge under `key`, which must be unguessable. Fails if the quota is used up.
    pub(crate) async fn create_with_key<T: Serialize + Sync>(
        &self,
        key: &str,
        quota: QuotaKey<'_>,
        record: &T,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        self.count_against(quota, context).await?;
        let row = Row { expires_at: self.expiry(context), record };
        context.put(&self.table, &digest_id(&[key]), &row, Filing::default().until(row.expires_at))
    }

    /// Counts a new challenge. One address may use the whole quota, because it may be a proxy. So
    /// that it cannot lock others out, addresses that have created few challenges then draw on a
    /// reserve.
    async fn count_against(&self, quota: QuotaKey<'_>, context: &mut Context<'_>) -> Result<(), Failure> {
        let (table, purpose, tenant) = (&*self.table, quota.purpose, quota.tenant.unwrap_or_default());
        let network = context.request().network().unwrap_or_default();
        let share = (self.max_pending / 10).clamp(1, MAX_RESERVE_SHARE);
        let in_quota = context.throttle(&["pending", table, purpose, tenant], self.max_pending, self.lifetime).await;
        if in_quota.as_ref().is_err_and(|failure| failure.cause() != GeneralReason::RateLimited.into()) {
            return in_quota;
        }
        let in_share =
            context.throttle(&["pending by address", table, purpose, tenant, &network], share, self.lifetime).await;
        if in_quota.is_ok() || in_share.is_err() {
            return in_quota;
        }
        context.throttle(&["pending in reserve", table, purpose, tenant], self.max_pending, self.lifetime).await
    }

    /// Returns `None` if the challenge is unknown, expired or already consumed.
    pub(crate) async fn read<T: DeserializeOwned>(
        &self,
        key: &str,
        context: &mut Context<'_>,
    ) -> Result<Option<T>, Failure> {
        let row = context.get::<Row<T>>(&self.table, &digest_id(&[key])).await?;
        Ok(row.filter(|row| context.now() < row.expires_at).map(|row| row.record))
    }

    /// Deletes a challenge that this transaction has read. If two requests race, only one of them
    /// can commit, so a challenge works once.
    pub(crate) fn consume(&self, key: &str, context: &mut Context<'_>) {
        context.delete(&self.table, &digest_id(&[key]));
    }
}
