//! The default implementation of [`Store`], in the memory of one process.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use async_trait::async_trait;
use parking_lot::RwLock;

use super::{Commit, Outage, Query, Row, RowKey, Store, Write};
use crate::value::Time;

/// Keeps rows in memory until the process ends. Use it for tests, and for policies that store
/// nothing.
#[derive(Debug, Default)]
pub struct MemoryStore(RwLock<Tables>);

#[derive(Debug, Default)]
struct Tables {
    rows: BTreeMap<RowKey, Row>,
    /// An index of `rows`, for listing the rows of one owner.
    by_owner: BTreeSet<(String, RowKey)>,
    /// An index of the rows that expire, so that a sweep does not read the others.
    by_expiry: BTreeSet<(Time, RowKey)>,
}

impl Tables {
    fn remove(&mut self, key: RowKey) {
        if let Some(old) = self.rows.remove(&key) {
            if let Some(expiry) = old.expires_at {
                self.by_expiry.remove(&(expiry, key.clone()));
            }
            self.by_owner.remove(&(old.owner, key));
        }
    }

    /// Whether the write's condition holds.
    fn allows(&self, write: &Write) -> bool {
        let version = self.rows.get(write.key()).map(|row| row.version);
        match write {
            Write::Insert { .. } | Write::CheckAbsent { .. } => version.is_none(),
            Write::Update { expected, .. } | Write::Delete { expected, .. } | Write::Check { expected, .. } => {
                version == Some(*expected)
            }
        }
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        Ok(self.0.read().rows.get(key).cloned())
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        let tables = self.0.read();
        let start = RowKey { policy: query.policy.into(), table: query.table.into(), id: query.after.into() };
        let keys: Box<dyn Iterator<Item = &RowKey>> = match query.owner {
            None => Box::new(tables.rows.range((Bound::Excluded(start), Bound::Unbounded)).map(|(key, _)| key)),
            Some(owner) => {
                let owned = tables.by_owner.range((Bound::Excluded((owner.to_owned(), start)), Bound::Unbounded));
                Box::new(owned.take_while(move |(found, _)| found == owner).map(|(_, key)| key))
            }
        };
        Ok(keys
            .take_while(|key| key.policy == query.policy && key.table == query.table)
            .take(query.limit as usize)
            .filter_map(|key| Some((key.id.clone(), tables.rows.get(key)?.clone())))
            .collect())
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage> {
        let mut tables = self.0.write();
        if !writes.iter().all(|write| tables.allows(write)) {
            return Ok(Commit::Conflict);
        }
        for write in writes {
            match write {
                Write::Insert { key, row } | Write::Update { key, row, .. } => {
                    tables.remove(key.clone());
                    tables.by_owner.insert((row.owner.clone(), key.clone()));
                    tables.by_expiry.extend(row.expires_at.map(|expiry| (expiry, key.clone())));
                    tables.rows.insert(key, row);
                }
                Write::Delete { key, .. } => tables.remove(key),
                Write::Check { .. } | Write::CheckAbsent { .. } => {}
            }
        }
        Ok(Commit::Done)
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        let mut count = 0;
        // The lock is taken for each row, so that requests do not wait for the whole sweep.
        loop {
            let mut tables = self.0.write();
            let Some((_, key)) = tables.by_expiry.first().filter(|(expiry, _)| *expiry <= now).cloned() else {
                return Ok(count);
            };
            tables.remove(key);
            count += 1;
        }
    }
}
