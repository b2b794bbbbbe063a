//! Single-use records of logins that have begun, bounded in age and number.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::ActiveAccount;
use wicketgate_engine::plugin::{
    Constant, Context, Failure, Filing, MorePermissive, OptionSpec, Options, Problem, Setup, Type, digest_id,
};
use wicketgate_engine::{Time, Value};

use crate::support::{HOUR, MINUTE, SECOND};

/// One service's records. Each is found by a key that no one can guess, which is stored as a digest.
pub(crate) struct ChallengeStore {
    table: String,
    lifetime: i64,
    most: u32,
}

/// What a record is counted against, so that strangers who use one up do not stop the others.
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
    pub(crate) fn options(usual_lifetime: i64) -> [OptionSpec; 2] {
        let most = "How many may be started for one tenant and purpose in one `lifetime`, finished or not. More are \
             `rate_limited`. Those with no `tenant`, or one that has no record, are counted together.";
        [
            OptionSpec::new("lifetime", Type::Duration, "How long there is to answer.")
                .more_permissive(MorePermissive::HigherWithQuota)
                .or(Constant::Duration(usual_lifetime))
                .at_most(Constant::Duration(HOUR)),
            OptionSpec::new("max_pending", Type::Int, most)
                .or(Constant::Int(100_000))
                .at_most(Constant::Int(10_000_000)),
        ]
    }

    pub(crate) fn check_options(options: &Options) -> Result<(), Vec<Problem>> {
        if options.millis("lifetime").is_some_and(|lifetime| lifetime < SECOND) {
            return Err(vec![Problem::new("lifetime", "no one answers this fast", "write at least `1s`")]);
        }
        if options.int("max_pending").is_some_and(|most| most < 1) {
            return Err(vec![Problem::new("max_pending", "no one could log in", "write at least `1`")]);
        }
        Ok(())
    }

    pub(crate) fn new(kind: &str, setup: &Setup<'_>) -> Self {
        let most = setup.options().int("max_pending").and_then(|most| most.try_into().ok());
        Self {
            table: format!("{kind}/{}", setup.name()),
            lifetime: setup.options().millis("lifetime").unwrap_or(MINUTE),
            most: most.unwrap_or(1),
        }
    }

    pub(crate) fn table(&self) -> &str {
        &self.table
    }

    /// The argument `tenant` if it has a record, since a made-up one must not bring a budget of its own.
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

    /// Stores a record under a random key, and gives that key and its expiry.
    pub(crate) async fn open<T: Serialize + Sync>(
        &self,
        budget: QuotaKey<'_>,
        record: &T,
        context: &mut Context<'_>,
    ) -> Result<(String, Time), Failure> {
        let key = context.random_hex(32)?;
        self.open_as(&key, budget, record, context).await?;
        Ok((key, self.expiry(context)))
    }

    pub(crate) async fn open_as<T: Serialize + Sync>(
        &self,
        key: &str,
        QuotaKey { purpose, tenant }: QuotaKey<'_>,
        record: &T,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        context
            .throttle(&["pending", &self.table, purpose, tenant.unwrap_or_default()], self.most, self.lifetime)
            .await?;
        let row = Row { expires_at: self.expiry(context), record };
        context.put(&self.table, &digest_id(&[key]), &row, Filing::default().until(row.expires_at))
    }

    /// Gives nothing for one that is unknown, expired or used.
    pub(crate) async fn read<T: DeserializeOwned>(
        &self,
        key: &str,
        context: &mut Context<'_>,
    ) -> Result<Option<T>, Failure> {
        let row = context.get::<Row<T>>(&self.table, &digest_id(&[key])).await?;
        Ok(row.filter(|row| context.now() < row.expires_at).map(|row| row.record))
    }

    /// Uses up a record that this request has read.
    pub(crate) fn close(&self, key: &str, context: &mut Context<'_>) {
        context.delete(&self.table, &digest_id(&[key]));
    }
}
