//! The SQL behind `SqliteStore`'s get, list, commit and sweep. These functions block, so `readers`
//! and `writer` run them on other threads. The column `kind` holds what the engine calls a row's
//! table.

use rusqlite::{Connection, OptionalExtension, Result, ToSql, Transaction, params};
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Commit, Row, RowKey, Write};

const GET: &str = "SELECT version, owner, expires_at, data FROM records WHERE policy = ?1 AND kind = ?2 AND id = ?3";
const LIST: &str = "SELECT version, owner, expires_at, data, id FROM records
    WHERE policy = ?1 AND kind = ?2 AND id > ?3 ORDER BY id LIMIT ?4";
// Without statistics the planner prefers the primary key, and would read every owner's rows.
const LIST_OWNED: &str = "SELECT version, owner, expires_at, data, id FROM records INDEXED BY records_by_owner
    WHERE policy = ?1 AND kind = ?2 AND owner = ?5 AND id > ?3 ORDER BY id LIMIT ?4";
const INSERT: &str = "INSERT INTO records (policy, kind, id, version, owner, expires_at, data)
    VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING";
const UPDATE: &str = "UPDATE records SET version = ?5, owner = ?6, expires_at = ?7, data = ?8
    WHERE policy = ?1 AND kind = ?2 AND id = ?3 AND version = ?4";
const DELETE: &str = "DELETE FROM records WHERE policy = ?1 AND kind = ?2 AND id = ?3 AND version = ?4";
const CHECK: &str = "SELECT 1 FROM records WHERE policy = ?1 AND kind = ?2 AND id = ?3 AND version = ?4";
// A sweep finds its rows and then deletes each by its key. For one statement that does both, the
// planner chooses to scan the table.
const EXPIRED: &str = "SELECT policy, kind, id, version FROM records INDEXED BY records_by_expiry
    WHERE expires_at <= ?1 LIMIT ?2";

pub(super) fn get(connection: &Connection, key: &RowKey) -> Result<Option<Row>> {
    connection.prepare_cached(GET)?.query_row(params![key.policy, key.table, key.id], read_row).optional()
}

/// Lists the rows of `after`'s table whose ids sort after `after`'s id, optionally for one owner.
pub(super) fn list(
    connection: &Connection,
    after: &RowKey,
    owner: Option<&str>,
    limit: u32,
) -> Result<Vec<(String, Row)>> {
    let RowKey { policy, table, id, .. } = after;
    let (sql, values) = match &owner {
        None => (LIST, params![policy, table, id, limit]),
        Some(owner) => (LIST_OWNED, params![policy, table, id, limit, *owner]),
    };
    connection.prepare_cached(sql)?.query_map(values, |found| Ok((found.get(4)?, read_row(found)?)))?.collect()
}

/// Applies all of `writes`, or none if the condition of any write fails. The writer runs several
/// commits in one transaction, so a savepoint is used to undo only this commit on a conflict.
pub(super) fn commit(transaction: &mut Transaction<'_>, writes: &[Write]) -> Result<Commit> {
    let mut savepoint = transaction.savepoint()?;
    let mut outcome = Commit::Done;
    for write in writes {
        if !apply(&savepoint, write)? {
            savepoint.rollback()?;
            outcome = Commit::Conflict;
            break;
        }
    }
    savepoint.commit()?;
    Ok(outcome)
}

/// Removes up to `batch` expired rows, and returns their number.
pub(super) fn sweep(connection: &Connection, now: Time, batch: u64) -> Result<u64> {
    let limit = i64::try_from(batch).unwrap_or(i64::MAX);
    let expired: Vec<(String, String, String, i64)> = connection
        .prepare_cached(EXPIRED)?
        .query_map(params![now.millis(), limit], |found| found.try_into())?
        .collect::<Result<_>>()?;
    let mut delete = connection.prepare_cached(DELETE)?;
    expired.into_iter().map(|row| Ok(delete.execute(row)? as u64)).sum()
}

/// Applies one write and returns whether its condition held: that the row has the expected version,
/// or that it is absent.
fn apply(connection: &Connection, write: &Write) -> Result<bool> {
    let RowKey { policy, table, id, .. } = write.key();
    let affects_one_row = |sql, values: &[&dyn ToSql]| Ok(connection.prepare_cached(sql)?.execute(values)? == 1);
    match write {
        Write::Insert { row: Row { version, owner, expires_at, data, .. }, .. } => {
            affects_one_row(INSERT, params![policy, table, id, version, owner, expires_at.map(Time::millis), data])
        }
        Write::Update { expected, row: Row { version, owner, expires_at, data, .. }, .. } => {
            let expires_at = expires_at.map(Time::millis);
            affects_one_row(UPDATE, params![policy, table, id, expected, version, owner, expires_at, data])
        }
        Write::Delete { expected, .. } => affects_one_row(DELETE, params![policy, table, id, expected]),
        Write::Check { expected, .. } => connection.prepare_cached(CHECK)?.exists(params![policy, table, id, expected]),
        Write::CheckAbsent { .. } => Ok(!connection.prepare_cached(GET)?.exists(params![policy, table, id])?),
    }
}

fn read_row(found: &rusqlite::Row<'_>) -> Result<Row> {
    let expires_at = found.get::<_, Option<i64>>(2)?.map(Time::from_millis);
    Ok(Row::new(found.get(0)?, found.get::<_, String>(1)?, expires_at, found.get::<_, String>(3)?))
}
