//! The schema and its migrations.

use rusqlite::{Connection, TransactionBehavior};

use super::error::Error;

/// Marks a file as ours, in its header.
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"WKGT");

/// Step `n` takes a file from version `n` to `n + 1`. A released step never changes.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE records (
        policy TEXT NOT NULL,
        kind TEXT NOT NULL,
        id TEXT NOT NULL,
        version INTEGER NOT NULL,
        owner TEXT NOT NULL,
        expires_at INTEGER,
        data TEXT NOT NULL,
        PRIMARY KEY (policy, kind, id)
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX records_by_owner ON records (policy, kind, owner, id);
    CREATE INDEX records_by_expiry ON records (expires_at) WHERE expires_at IS NOT NULL;
"];

/// The version that this build reads and writes.
pub(super) const VERSION: usize = MIGRATIONS.len();

/// The version of a file that we may use. An empty one has version 0.
pub(super) fn version(connection: &Connection) -> Result<usize, Error> {
    // One statement, so that another process's migration is seen whole or not at all.
    let found: (i32, i64, i64) = connection.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| row.try_into(),
    )?;
    match found {
        (0, 0, 0) => Ok(0),
        (APPLICATION_ID, version @ 1.., _) => usize::try_from(version)
            .ok()
            .filter(|version| *version <= VERSION)
            .ok_or(Error::Newer { found: version, known: VERSION }),
        _ => Err(Error::Foreign),
    }
}

/// Applies the steps that the file lacks, all or none.
pub(super) fn migrate(connection: &mut Connection) -> Result<(), Error> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    // Read again under the lock: another process may have come first.
    for step in MIGRATIONS.iter().skip(version(&transaction)?) {
        transaction.execute_batch(step)?;
    }
    transaction.execute_batch(&format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}"))?;
    Ok(transaction.commit()?)
}
