//! An optimistic transaction over the store.
//!
//! A request takes no lock. The transaction remembers the version of each row that is read, and
//! buffers the writes. The commit applies the writes only if those versions are unchanged.
//! Otherwise it fails with a write conflict, and the pipeline runs the request again.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smallvec::SmallVec;

use super::cache_validity::{CacheValidity, ChangeVersion};
use crate::config::Services;
use crate::failure::Failure;
use crate::ports::{Commit, Query, Row, RowKey, Write};
use crate::value::Time;

/// The longest table name, id or owner that a store must accept.
const MAX_KEY_BYTES: usize = 512;

/// The options of [`Context::put`](crate::plugin::Context::put): a record's owner and its expiry.
/// The default has neither.
#[derive(Clone, Copy, Debug, Default)]
pub struct Filing<'a> {
    owner: &'a str,
    expires_at: Option<Time>,
}

impl<'a> Filing<'a> {
    /// Gives the record an owner, by which [`Context::list`](crate::plugin::Context::list) can
    /// select it. The owner is usually another record's id.
    pub fn under(owner: &'a str) -> Self {
        Self { owner, expires_at: None }
    }

    /// Lets the store delete the record some time after `expiry`. The record can be read until it
    /// is deleted, so a kind must check expiry itself.
    #[must_use]
    pub fn until(self, expiry: impl Into<Option<Time>>) -> Self {
        Self { expires_at: expiry.into(), ..self }
    }
}

/// A row that the transaction has read or written.
#[derive(Clone, Debug)]
struct TrackedRow {
    /// The row as it was read, or `None` if it did not exist or was never read.
    stored: Option<Row>,
    /// The buffered write, if there is one. `Some(None)` is a deletion.
    written: Option<Option<Row>>,
    change_version: ChangeVersion,
    /// Whether the commit requires the row to be unchanged. This is false if it was only listed.
    is_commit_condition: bool,
}

impl TrackedRow {
    fn new(stored: Option<Row>, change_version: ChangeVersion) -> Self {
        Self { stored, written: None, change_version, is_commit_condition: false }
    }

    /// The row as this transaction sees it, including its own writes.
    fn current(&self) -> Option<&Row> {
        self.written.as_ref().unwrap_or(&self.stored).as_ref()
    }

    fn version(&self) -> Option<i64> {
        self.stored.as_ref().map(|row| row.version)
    }

    /// The write or the condition that this row adds to the commit.
    fn into_write(self, key: RowKey) -> Option<Write> {
        match (self.version(), self.written) {
            (None, Some(Some(row))) => Some(Write::Insert { key, row }),
            (Some(expected), Some(Some(row))) => Some(Write::Update { key, expected, row }),
            (Some(expected), Some(None)) => Some(Write::Delete { key, expected }),
            (Some(expected), None) => self.is_commit_condition.then_some(Write::Check { key, expected }),
            (None, _) => self.is_commit_condition.then_some(Write::CheckAbsent { key }),
        }
    }
}

/// The rows that one attempt of a request has read, and its buffered writes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Transaction {
    rows: BTreeMap<RowKey, TrackedRow>,
    /// How many writes and deletions have been buffered.
    writes: usize,
    /// The change versions of the rows that the current verification has read.
    change_versions: Vec<ChangeVersion>,
    /// Whether the current verification wrote or listed rows, or read an uncommitted write. Change
    /// versions do not cover those, so its result must not be cached.
    is_uncacheable: bool,
}

/// Whether every store can hold this text in a key. Ids may come from clients, and PostgreSQL, for
/// one, rejects a NUL, which would turn a bad id into an outage.
fn is_storable(text: &str) -> bool {
    text.len() <= MAX_KEY_BYTES && !text.chars().any(char::is_control)
}

fn row_key(services: &Services, table: &str, id: &str) -> RowKey {
    RowKey { policy: services.policy_name.clone(), table: table.to_owned(), id: id.to_owned() }
}

fn decode<T: DeserializeOwned>(table: &str, row: &Row) -> Result<T, Failure> {
    serde_json::from_str(&row.data).map_err(|_| Failure::internal(format!("a row of `{table}` cannot be read")))
}

impl Transaction {
    /// Reads a record, and makes the commit conditional on it. Later reads give the same version.
    pub(crate) async fn get<T: DeserializeOwned>(
        &mut self,
        services: &Services,
        table: &str,
        id: &str,
    ) -> Result<Option<T>, Failure> {
        if !is_storable(id) {
            return Ok(None);
        }
        let key = row_key(services, table, id);
        if !self.rows.contains_key(&key) {
            let change_version = ChangeVersion::of(&key);
            let row = services.store.get(&key).await?;
            self.rows.insert(key.clone(), TrackedRow::new(row, change_version));
        }
        let Some(tracked) = self.rows.get_mut(&key) else { return Ok(None) };
        tracked.is_commit_condition |= tracked.written.is_none();
        self.is_uncacheable |= tracked.written.is_some();
        self.change_versions.push(tracked.change_version);
        tracked.current().map(|row| decode(table, row)).transpose()
    }

    /// Reads one page of a table, merged with this transaction's own writes. The listed rows do not
    /// become conditions of the commit.
    pub(crate) async fn list<T: DeserializeOwned>(
        &mut self,
        services: &Services,
        table: &str,
        owner: Option<&str>,
        after: &str,
        limit: u32,
    ) -> Result<Vec<(String, T)>, Failure> {
        self.is_uncacheable = true;
        if !is_storable(after) || !owner.is_none_or(is_storable) {
            return Ok(Vec::new());
        }
        // Ask for extra rows, so that the page is still full after this transaction's deletions.
        let asked = limit.saturating_add(self.writes.try_into().unwrap_or(u32::MAX));
        let stored =
            services.store.list(Query { policy: &services.policy_name, table, owner, after, limit: asked }).await?;
        let mut page: BTreeMap<String, Row> = BTreeMap::new();
        for (id, row) in stored {
            let key = row_key(services, table, &id);
            let change_version = ChangeVersion::of(&key);
            let tracked = self.rows.entry(key).or_insert_with(|| TrackedRow::new(Some(row.clone()), change_version));
            // The request has already used an older version of this row. It must start again, so
            // that it does not decide from two different states.
            if tracked.is_commit_condition && tracked.version() != Some(row.version) {
                return Err(Failure::write_conflict());
            }
            if tracked.written.is_none() {
                page.insert(id, tracked.stored.clone().unwrap_or(row));
            }
        }
        let own = self.rows.range(row_key(services, table, after)..).take_while(|(key, _)| key.table == table);
        let own = own.filter(|(key, _)| key.id != after);
        let own = own.filter_map(|(key, tracked)| Some((key.id.clone(), tracked.written.clone()??)));
        page.extend(own.filter(|(_, row)| owner.is_none_or(|owner| row.owner == owner)));
        page.into_iter().take(limit as usize).map(|(id, row)| Ok((id, decode(table, &row)?))).collect()
    }

    /// Buffers a write. If the row was not read first, the commit requires that it does not exist.
    pub(crate) fn put<T: Serialize>(
        &mut self,
        services: &Services,
        table: &str,
        id: &str,
        record: &T,
        filing: Filing<'_>,
    ) -> Result<(), Failure> {
        let unstorable = || Failure::internal(format!("a row of `{table}` cannot be stored"));
        if ![table, id, filing.owner].into_iter().all(is_storable) {
            return Err(unstorable());
        }
        let mut version = [0; 8];
        services.random.fill(&mut version)?;
        let row = Row {
            version: i64::from_le_bytes(version),
            owner: filing.owner.to_owned(),
            expires_at: filing.expires_at,
            data: serde_json::to_string(record).map_err(|_| unstorable())?,
        };
        self.change(row_key(services, table, id), Some(row));
        Ok(())
    }

    pub(crate) fn delete(&mut self, services: &Services, table: &str, id: &str) {
        self.change(row_key(services, table, id), None);
    }

    fn change(&mut self, key: RowKey, row: Option<Row>) {
        let change_version = ChangeVersion::of(&key);
        let tracked = self.rows.entry(key).or_insert_with(|| TrackedRow::new(None, change_version));
        tracked.written = Some(row);
        self.writes += 1;
        self.is_uncacheable = true;
    }

    pub(crate) fn has_writes(&self) -> bool {
        self.writes > 0
    }

    /// Discards the writes made since `earlier` was cloned. Rows that were read since then remain
    /// conditions of the commit, because the flow has acted on what it read.
    pub(crate) fn undo_writes_since(&mut self, mut earlier: Self) {
        for (key, tracked) in std::mem::take(&mut self.rows) {
            let before = earlier.rows.remove(&key);
            if before.is_some() || tracked.is_commit_condition {
                earlier.rows.insert(key, TrackedRow { written: before.and_then(|it| it.written), ..tracked });
            }
        }
        *self = earlier;
    }

    /// Starts to track the rows that one verification reads.
    pub(crate) fn start_tracking_reads(&mut self) {
        self.change_versions.clear();
        self.is_uncacheable = false;
    }

    /// The validity of a result that depends on the tracked rows, or `None` if it must not be
    /// cached.
    pub(crate) fn validity(&self, since: Time, until: Time) -> Option<CacheValidity> {
        (!self.is_uncacheable).then(|| CacheValidity::new(since, until, SmallVec::from_slice(&self.change_versions)))
    }

    /// Applies the buffered writes atomically, and invalidates the cache entries that read those
    /// rows.
    pub(crate) async fn commit(self, services: &Services) -> Result<(), Failure> {
        if !self.has_writes() {
            return Ok(());
        }
        let changed: Vec<ChangeVersion> = self
            .rows
            .values()
            .filter(|tracked| tracked.written.is_some())
            .map(|tracked| tracked.change_version)
            .collect();
        let writes = self.rows.into_iter().filter_map(|(key, tracked)| tracked.into_write(key));
        let outcome = services.store.commit(writes.collect()).await;
        // Invalidate even after an outage, because the commit may have been applied all the same.
        changed.into_iter().for_each(ChangeVersion::invalidate);
        match outcome? {
            Commit::Done => Ok(()),
            Commit::Conflict => Err(Failure::write_conflict()),
        }
    }
}
