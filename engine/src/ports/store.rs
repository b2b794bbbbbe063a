//! Durable storage: versioned rows, changed by atomic conditional commits.
//!
//! A flow reads without locks and commits on condition that what it read still stands. So no lock is held while a
//! password is hashed or a provider answers, and of any number of racing uses of one token, one commits.

use async_trait::async_trait;

use super::Outage;
use crate::value::Time;

/// Names one row. No part holds a control character or is longer than 512 bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct RowKey {
    /// The policy that owns the row.
    pub policy: String,
    /// The kind of record.
    pub table: String,
    /// The record within the table.
    pub id: String,
}

impl RowKey {
    /// A key.
    pub fn new(policy: impl Into<String>, table: impl Into<String>, id: impl Into<String>) -> Self {
        Self { policy: policy.into(), table: table.into(), id: id.into() }
    }
}

/// A stored record.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Row {
    /// Chosen at random for each write, so that a row deleted and made again is not mistaken for the old one.
    pub version: i64,
    /// The record that this one is listed under.
    pub owner: String,
    /// When [`Store::sweep`] may remove it. Until then it is read like any other row.
    pub expires_at: Option<Time>,
    /// The record as JSON.
    pub data: String,
}

impl Row {
    /// A row.
    pub fn new(version: i64, owner: impl Into<String>, expires_at: Option<Time>, data: impl Into<String>) -> Self {
        Self { version, owner: owner.into(), expires_at, data: data.into() }
    }
}

/// One part of a commit. A commit names each key at most once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    /// Adds a row that must not exist.
    Insert {
        /// Which row.
        key: RowKey,
        /// What it is to hold.
        row: Row,
    },
    /// Replaces a row.
    Update {
        /// Which row.
        key: RowKey,
        /// The version that it must have.
        expected: i64,
        /// What it is to hold.
        row: Row,
    },
    /// Removes a row.
    Delete {
        /// Which row.
        key: RowKey,
        /// The version that it must have.
        expected: i64,
    },
    /// Changes nothing.
    Check {
        /// Which row.
        key: RowKey,
        /// The version that it must have.
        expected: i64,
    },
    /// Changes nothing, but the row must not exist.
    CheckAbsent {
        /// Which row.
        key: RowKey,
    },
}

impl Write {
    /// The row that it concerns.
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
    /// The policy.
    pub policy: &'a str,
    /// The table.
    pub table: &'a str,
    /// Only rows with this owner.
    pub owner: Option<&'a str>,
    /// Only ids after this one. Empty starts at the beginning.
    pub after: &'a str,
    /// At most this many.
    pub limit: u32,
}

impl<'a> Query<'a> {
    /// The first `limit` rows of a table.
    pub fn new(policy: &'a str, table: &'a str, limit: u32) -> Self {
        Self { policy, table, owner: None, after: "", limit }
    }
}

/// Keeps accounts, credentials, sessions and challenges. Every call ends, if need be with an outage, within seconds.
#[async_trait]
pub trait Store: Send + Sync {
    /// The row as of the latest commit.
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage>;

    /// Ids and their rows.
    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage>;

    /// Applies all the writes or none, as if no other commit ran between testing their conditions and the end.
    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage>;

    /// Removes the rows that expire at or before `now`, of every policy, and says how many.
    async fn sweep(&self, now: Time) -> Result<u64, Outage>;
}
