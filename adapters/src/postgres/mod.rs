//! The PostgreSQL store, which several replicas can share. This file connects and migrates.
//! `records` implements the engine's `Store` port and `counters` its `Counters` port, both over the
//! connections of `pool`.

mod certificates;
mod counters;
mod pool;
mod records;
mod schema;
mod settings;

use std::fmt;
use std::time::Duration;

use tokio::time::timeout_at;
use wicketgate_engine::Time;
use wicketgate_engine::ports::Outage;

use self::pool::Pool;
use self::settings::Settings;
use crate::{OpenError, sweep};

/// How long startup may spend migrating the schema, or waiting for another replica to migrate it.
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(60);

/// Keeps rows, rate counts and replay ids in PostgreSQL. Clones share one pool of connections.
#[derive(Clone)]
pub struct PostgresStore {
    pool: Pool,
}

impl PostgresStore {
    /// Connects to a `postgres://` URL and brings the schema up to date. A newer schema is refused.
    ///
    /// `sslmode` is `disable`, `prefer` (the default), `require` or `verify-full`. Only
    /// `verify-full` authenticates the server: its certificate is checked against `sslrootcert`, or
    /// else against the system's roots. Setting `sslrootcert` implies `verify-full`.
    pub async fn connect(url: &str) -> Result<Self, OpenError> {
        let pool = Pool::new(Settings::parse(url)?)?;
        let open_error = |outage: Outage| OpenError(format!("cannot open the store: {outage}"));
        let mut connection = pool.acquire(MIGRATION_TIMEOUT).await.map_err(open_error)?;
        let outcome = timeout_at(connection.deadline, schema::migrate(&mut connection.client)).await;
        connection.release(outcome).map_err(open_error)??;
        Ok(Self { pool })
    }

    /// Runs `sql` in batches until no expired rows remain or time runs out. The statement must
    /// delete at most `$2` rows that expired by time `$1`.
    async fn sweep_with(&self, sql: &'static str, now: Time) -> Result<u64, Outage> {
        let (now, batch) = (now.millis(), i64::from(sweep::BATCH));
        sweep::in_batches(|| async move { self.pool.execute(sql, &[&now, &batch]).await }).await
    }
}

impl fmt::Debug for PostgresStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PostgresStore").finish_non_exhaustive()
    }
}
