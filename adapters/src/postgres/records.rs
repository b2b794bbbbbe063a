//! The store's operations in SQL.

use async_trait::async_trait;
use deadpool_postgres::{Client, Transaction};
use tokio::time::timeout_at;
use tokio_postgres::Error;
use tokio_postgres::error::SqlState;
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Commit, Outage, Query, Row, RowKey, Store, Write};

use super::PostgresStore;
use super::pool::{CALL_TIMEOUT, Values};

const GET: &str = "SELECT version, owner, expires_at, data FROM wicketgate_records
    WHERE policy = $1 AND kind = $2 AND id = $3";
const LIST: &str = "SELECT version, owner, expires_at, data, id FROM wicketgate_records
    WHERE policy = $1 AND kind = $2 AND id > $3 ORDER BY id LIMIT $4";
const LIST_OWNED: &str = "SELECT version, owner, expires_at, data, id FROM wicketgate_records
    WHERE policy = $1 AND kind = $2 AND owner = $5 AND id > $3 ORDER BY id LIMIT $4";
const INSERT: &str = "INSERT INTO wicketgate_records (policy, kind, id, version, owner, expires_at, data)
    VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING";
const UPDATE: &str = "UPDATE wicketgate_records SET version = $5, owner = $6, expires_at = $7, data = $8
    WHERE policy = $1 AND kind = $2 AND id = $3 AND version = $4";
const DELETE: &str = "DELETE FROM wicketgate_records WHERE policy = $1 AND kind = $2 AND id = $3 AND version = $4";
// Shared row locks pass a waiting writer, so with FOR SHARE a busy credential could hold off its own revocation.
const CHECK: &str = "SELECT FROM wicketgate_records
    WHERE policy = $1 AND kind = $2 AND id = $3 AND version = $4 FOR UPDATE";
// Skipping locked rows, a sweep waits for nobody and so closes no cycle.
const SWEEP: &str = "DELETE FROM wicketgate_records WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM wicketgate_records WHERE expires_at <= $1 LIMIT $2 FOR UPDATE SKIP LOCKED))";

#[async_trait]
impl Store for PostgresStore {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        Ok(self.pool.query(GET, &[&key.policy, &key.table, &key.id], read_row).await?.pop())
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        let Query { policy, table, owner, after, limit, .. } = query;
        let limit = i64::from(limit);
        let read = |found: &tokio_postgres::Row| Ok((found.try_get(4)?, read_row(found)?));
        match owner {
            None => self.pool.query(LIST, &[&policy, &table, &after, &limit], read).await,
            Some(owner) => self.pool.query(LIST_OWNED, &[&policy, &table, &after, &limit, &owner], read).await,
        }
    }

    async fn commit(&self, mut writes: Vec<Write>) -> Result<Commit, Outage> {
        if writes.is_empty() {
            return Ok(Commit::Done);
        }
        // Every commit locks its rows in the same order, so that none deadlocks with another.
        writes.sort_unstable_by(|a, b| a.key().cmp(b.key()));
        let mut lease = self.pool.lease(CALL_TIMEOUT).await?;
        let outcome = match timeout_at(lease.deadline, commit(&mut lease.client, &writes)).await {
            // Someone else's transaction may lock in any order.
            Ok(Err(error)) if error.code() == Some(&SqlState::T_R_DEADLOCK_DETECTED) => Ok(Ok(Commit::Conflict)),
            outcome => outcome,
        };
        lease.finish(outcome)
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        self.sweep_with(SWEEP, now).await
    }
}

async fn commit(client: &mut Client, writes: &[Write]) -> Result<Commit, Error> {
    let transaction = client.transaction().await?;
    for write in writes {
        if !apply(&transaction, write).await? {
            return transaction.rollback().await.map(|()| Commit::Conflict);
        }
    }
    transaction.commit().await.map(|()| Commit::Done)
}

/// Whether the write's condition held. A statement that waited for a row tests it again as the other commit left it.
async fn apply(transaction: &Transaction<'_>, write: &Write) -> Result<bool, Error> {
    let RowKey { policy, table, id, .. } = write.key();
    match write {
        Write::Insert { row: Row { version, owner, expires_at, data, .. }, .. } => {
            let expires_at = expires_at.map(Time::millis);
            meets_one(transaction, INSERT, &[policy, table, id, version, owner, &expires_at, data]).await
        }
        Write::Update { expected, row: Row { version, owner, expires_at, data, .. }, .. } => {
            let expires_at = expires_at.map(Time::millis);
            meets_one(transaction, UPDATE, &[policy, table, id, expected, version, owner, &expires_at, data]).await
        }
        Write::Delete { expected, .. } => meets_one(transaction, DELETE, &[policy, table, id, expected]).await,
        Write::Check { expected, .. } => meets_one(transaction, CHECK, &[policy, table, id, expected]).await,
        // There is no row to lock. One that is added and removed again makes a racing insert wait for this commit.
        Write::CheckAbsent { .. } => {
            let placeholder: Values<'_> = &[policy, table, id, &0_i64, &"", &None::<i64>, &""];
            Ok(meets_one(transaction, INSERT, placeholder).await?
                && meets_one(transaction, DELETE, &[policy, table, id, &0_i64]).await?)
        }
    }
}

async fn meets_one(transaction: &Transaction<'_>, sql: &str, values: Values<'_>) -> Result<bool, Error> {
    Ok(transaction.execute(&transaction.prepare_cached(sql).await?, values).await? == 1)
}

fn read_row(found: &tokio_postgres::Row) -> Result<Row, Error> {
    let expires_at = found.try_get::<_, Option<i64>>(2)?.map(Time::from_millis);
    Ok(Row::new(found.try_get(0)?, found.try_get::<_, String>(1)?, expires_at, found.try_get::<_, String>(3)?))
}
