//! The pool of PostgreSQL connections behind `PostgresStore`. Every use of a connection has a
//! deadline, so a slow or unreachable server becomes an outage instead of a request that hangs.

use std::fmt::Display;
use std::time::Duration;

use deadpool_postgres::{Hook, HookError, Manager, Object, PoolError, Runtime, TimeoutType};
use tokio::time::error::Elapsed;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_postgres::types::ToSql;
use tokio_postgres::{Error, Row};
use tokio_postgres_rustls::MakeRustlsConnect;
use wicketgate_engine::ports::Outage;

use super::settings::Settings;
use crate::OpenError;
use crate::error::with_causes;

/// How long a call may take, from asking for a connection to the last reply.
pub(super) const CALL_TIMEOUT: Duration = Duration::from_secs(2);
/// Opening a connection may outlast the call that began it, so that the next call finds it ready.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_CONNECTIONS: usize = 16;

/// Runs on each new connection. The store's statements rely on these settings, whatever the
/// server's defaults are. The timeouts release the locks of a replica that died in mid-transaction.
const SESSION_SETTINGS: &str = "
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = '2s';
    SET idle_in_transaction_session_timeout = '2s';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
";

pub(super) type SqlParameters<'a> = &'a [&'a (dyn ToSql + Sync)];

#[derive(Clone)]
pub(super) struct Pool(deadpool_postgres::Pool);

/// A connection borrowed from the pool, with the deadline by which the borrower must be done.
pub(super) struct PooledConnection {
    pub(super) client: Object,
    pub(super) deadline: Instant,
}

impl Pool {
    pub(super) fn new(settings: Settings) -> Result<Self, OpenError> {
        let tls = MakeRustlsConnect::new(settings.certificate_check.client_config()?);
        let set_up_session = Hook::async_fn(|client, _| {
            Box::pin(async move { client.batch_execute(SESSION_SETTINGS).await.map_err(HookError::Backend) })
        });
        deadpool_postgres::Pool::builder(Manager::new(settings.config, tls))
            .max_size(MAX_CONNECTIONS)
            .runtime(Runtime::Tokio1)
            .wait_timeout(Some(CALL_TIMEOUT))
            .post_create(set_up_session)
            .build()
            .map(Self)
            .map_err(|error| OpenError(format!("cannot set up the PostgreSQL pool: {error}")))
    }

    /// Borrows a connection, waiting at most [`CALL_TIMEOUT`] for one. The connection's deadline is
    /// `time_limit` after the start of this call.
    pub(super) async fn acquire(&self, time_limit: Duration) -> Result<PooledConnection, Outage> {
        let now = Instant::now();
        match timeout_at(now + CALL_TIMEOUT, self.get_or_connect()).await {
            Ok(Ok(client)) => Ok(PooledConnection { client, deadline: now + time_limit }),
            Ok(Err(PoolError::Backend(error))) => Err(outage(with_causes(&error))),
            Ok(Err(error)) => Err(outage(with_causes(&error))),
            Err(_) => Err(outage(format!("no connection within {CALL_TIMEOUT:?}"))),
        }
    }

    /// Takes an idle connection, or opens a new one in a separate task. The task continues if the
    /// caller times out. Otherwise a server that is slow to accept connections would see every
    /// attempt abandoned, and the pool would never fill.
    async fn get_or_connect(&self) -> Result<Object, PoolError> {
        let status = self.0.status();
        if status.available > 0 || status.size == status.max_size {
            return self.0.get().await;
        }
        let pool = self.0.clone();
        match tokio::spawn(timeout(CONNECT_TIMEOUT, async move { pool.get().await })).await {
            Ok(Ok(outcome)) => outcome,
            _ => Err(PoolError::Timeout(TimeoutType::Create)),
        }
    }

    /// Runs one statement and reads its rows.
    pub(super) async fn query<T>(
        &self,
        sql: &str,
        values: SqlParameters<'_>,
        read: fn(&Row) -> Result<T, Error>,
    ) -> Result<Vec<T>, Outage> {
        let connection = self.acquire(CALL_TIMEOUT).await?;
        let client = &connection.client;
        let call = async { client.query(&client.prepare_cached(sql).await?, values).await?.iter().map(read).collect() };
        let outcome = timeout_at(connection.deadline, call).await;
        connection.release(outcome)
    }

    /// Runs one statement and returns the number of rows that it changed.
    pub(super) async fn execute(&self, sql: &str, values: SqlParameters<'_>) -> Result<u64, Outage> {
        let connection = self.acquire(CALL_TIMEOUT).await?;
        let client = &connection.client;
        let call = async { client.execute(&client.prepare_cached(sql).await?, values).await };
        let outcome = timeout_at(connection.deadline, call).await;
        connection.release(outcome)
    }
}

impl PooledConnection {
    /// Returns the connection to the pool and converts a failed `outcome` to an outage. After a
    /// failure the connection is closed instead, because the server may be gone or may no longer be
    /// the primary.
    pub(super) fn release<T>(self, outcome: Result<Result<T, Error>, Elapsed>) -> Result<T, Outage> {
        let cause = match outcome {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => with_causes(&error),
            Err(_) => {
                // Close the idle connections too. They go to the same unresponsive server, and each
                // would make another caller wait for a full timeout.
                if let Some(pool) = Object::pool(&self.client) {
                    drop(pool.retain(|_, _| false));
                }
                "no answer in time".to_owned()
            }
        };
        drop(Object::take(self.client));
        Err(outage(cause))
    }
}

pub(super) fn outage(cause: impl Display) -> Outage {
    Outage::new(format!("PostgreSQL: {cause}"))
}
