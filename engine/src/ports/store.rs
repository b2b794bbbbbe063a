//! The port for durable storage: versioned rows that change through atomic, conditional commits.
//!
//! A request reads without locks, and commits on condition that what it read is unchanged. So no
//! lock is held while a password is hashed or a provider answers. If several requests race to use
//! one token, only one of them commits.

use async_trait::async_trait;

use super::Outage;
use crate::value::Time;

/// Identifies one row. No part contains a control character or is longer than 512 bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct RowKey {
    /// The policy that owns the row.
    pub policy: String,
    /// The table, which holds one type of record.
    pub table: String,
    /// The record's id within the table.
    pub id: String,
}

impl RowKey {
    /// Creates a key from its three parts.
    pub fn new(policy: impl Into<String>, table: impl Into<String>, id: impl Into<String>) -> Self {
        Self { policy: policy.into(), table: table.into(), id: id.into() }
    }
}

/// A stored record.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Row {
    /// A value that is chosen at random for each write. With a counter, a row that was deleted and
    /// created again could be mistaken for the old row.
    pub version: i64,
    /// The value by which [`Query::owner`] selects this row. It is empty if the row has no owner.
    pub owner: String,
    /// When [`Store::sweep`] may remove the row. Until it is removed, it is read like any other.
    pub expires_at: Option<Time>,
    /// The record as JSON.
    pub data: String,
}

impl Row {
    /// Creates a row from its fields.
    pub fn new(version: i64, owner: impl Into<String>, expires_at: Option<Time>, data: impl Into<String>) -> Self {
        Self { version, owner: owner.into(), expires_at, data: data.into() }
    }
}

/// One write or condition of a commit. A commit names each key at most once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    /// Adds a row that must not exist.
    Insert {
        /// The row's key.
        key: RowKey,
        /// The row's new contents.
        row: Row,
    },
    /// Replaces a row.
    Update {
        /// The row's key.
        key: RowKey,
        /// The version that the stored row must have.
        expected: i64,
        /// The row's new contents.
        row: Row,
    },
    /// Removes a row.
    Delete {
        /// The row's key.
        key: RowKey,
        /// The version that the stored row must have.
        expected: i64,
    },
    /// Changes nothing, but requires that the row still has a given version.
    Check {
        /// The row's key.
        key: RowKey,
        /// The version that the stored row must have.
        expected: i64,
    },
    /// Changes nothing, but requires that the row does not exist.
    CheckAbsent {
        /// The row's key.
        key: RowKey,
    },
}

impl Write {
    /// The key of the row that is written or checked.
    pub fn key(&self) -> &RowKey {
        match self {
            Self::Insert { key, .. }
            | Self::Update { key, .. }
            | Self::Delete { key, .. }
            | Self::Check { key, .. }
            | Self::CheckAbsent { key } => key,
        }
    }
}

/// How a commit ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Commit {
    /// Every write is durable.
    Done,
    /// A condition failed, and nothing was written.
    Conflict,
}

/// Selects rows of one table, in the byte order of their ids.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// The policy that owns the rows.
    pub policy: &'a str,
    /// The table.
    pub table: &'a str,
    /// If set, selects only the rows with this owner.
    pub owner: Option<&'a str>,
    /// Selects only the ids after this one. An empty string starts at the beginning.
    pub after: &'a str,
    /// The most rows to return.
    pub limit: u32,
}

impl<'a> Query<'a> {
    /// The first `limit` rows of a table.
    pub fn new(policy: &'a str, table: &'a str, limit: u32) -> Self {
        Self { policy, table, owner: None, after: "", limit }
    }
}

/// Stores records such as accounts, credentials, sessions and challenges. A store needs no
/// knowledge of what a row contains. Every call but `sweep` must return within seconds, with an
/// outage if need be.
#[async_trait]
pub trait Store: Send + Sync {
    /// Reads a row as of the latest commit. A stale read would delay a revocation.
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage>;

    /// Returns the rows that `query` selects, each with its id.
    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage>;

    /// Applies all the writes, or none if any condition fails. The commit must be serializable: it
    /// must behave as if no other commit ran between its checks and its writes.
    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage>;

    /// Removes the rows of every policy that expire at or before `now`, and returns their number.
    async fn sweep(&self, now: Time) -> Result<u64, Outage>;
}
