//! The rows that one request has read, and the writes that it holds back.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smallvec::SmallVec;

use super::lease::{Lease, Stamp};
use crate::config::World;
use crate::failure::Failure;
use crate::ports::{Commit, Query, Row, RowKey, Write};
use crate::value::Time;

const MAX_KEY_BYTES: usize = 512;

/// Where a record is listed, and how long it is kept.
#[derive(Clone, Copy, Debug, Default)]
pub struct Filing<'a> {
    owner: &'a str,
    expires_at: Option<Time>,
}

impl<'a> Filing<'a> {
    /// Listed under the record with this id.
    pub fn under(owner: &'a str) -> Self {
        Self { owner, expires_at: None }
    }

    /// Swept some time after `expiry`, if there is one. Until then it can still be read.
    #[must_use]
    pub fn until(self, expiry: impl Into<Option<Time>>) -> Self {
        Self { expires_at: expiry.into(), ..self }
    }
}

#[derive(Clone, Debug)]
struct Slot {
    /// As it was read.
    stored: Option<Row>,
    /// What this request makes of it, if it changes it.
    written: Option<Option<Row>>,
    stamp: Stamp,
    /// Whether the commit depends on what was read. A row that was only listed does not.
    relied_on: bool,
}

impl Slot {
    fn holding(stored: Option<Row>, stamp: Stamp) -> Self {
        Self { stored, written: None, stamp, relied_on: false }
    }

    fn current(&self) -> Option<&Row> {
        self.written.as_ref().unwrap_or(&self.stored).as_ref()
    }

    fn version(&self) -> Option<i64> {
        self.stored.as_ref().map(|row| row.version)
    }

    fn into_write(self, key: RowKey) -> Option<Write> {
        match (self.version(), self.written) {
            (None, Some(Some(row))) => Some(Write::Insert { key, row }),
            (Some(expected), Some(Some(row))) => Some(Write::Update { key, expected, row }),
            (Some(expected), Some(None)) => Some(Write::Delete { key, expected }),
            (Some(expected), None) => self.relied_on.then_some(Write::Check { key, expected }),
            (None, _) => self.relied_on.then_some(Write::CheckAbsent { key }),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Transaction {
    slots: BTreeMap<RowKey, Slot>,
    writes: usize,
    /// Of the rows read since the last lease was taken.
    stamps: Vec<Stamp>,
    /// Whether something since the last lease was a write or a list, which no stamp covers.
    unleasable: bool,
}

fn is_storable(text: &str) -> bool {
    text.len() <= MAX_KEY_BYTES && !text.chars().any(char::is_control)
}

fn row_key(world: &World, table: &str, id: &str) -> RowKey {
    RowKey { policy: world.policy_name.clone(), table: table.to_owned(), id: id.to_owned() }
}

fn decode<T: DeserializeOwned>(table: &str, row: &Row) -> Result<T, Failure> {
    serde_json::from_str(&row.data).map_err(|_| Failure::internal(format!("a row of `{table}` cannot be read")))
}

impl Transaction {
    pub(crate) async fn get<T: DeserializeOwned>(
        &mut self,
        world: &World,
        table: &str,
        id: &str,
    ) -> Result<Option<T>, Failure> {
        if !is_storable(id) {
            return Ok(None);
        }
        let key = row_key(world, table, id);
        if !self.slots.contains_key(&key) {
            let stamp = Stamp::of(&key);
            let row = world.store.get(&key).await?;
            self.slots.insert(key.clone(), Slot::holding(row, stamp));
        }
        let Some(slot) = self.slots.get_mut(&key) else { return Ok(None) };
        slot.relied_on |= slot.written.is_none();
        self.unleasable |= slot.written.is_some();
        self.stamps.push(slot.stamp);
        slot.current().map(|row| decode(table, row)).transpose()
    }

    pub(crate) async fn list<T: DeserializeOwned>(
        &mut self,
        world: &World,
        table: &str,
        owner: Option<&str>,
        after: &str,
        limit: u32,
    ) -> Result<Vec<(String, T)>, Failure> {
        self.unleasable = true;
        if !is_storable(after) || !owner.is_none_or(is_storable) {
            return Ok(Vec::new());
        }
        // This request's own deletions must not leave the page short.
        let asked = limit.saturating_add(self.writes.try_into().unwrap_or(u32::MAX));
        let stored = world.store.list(Query { policy: &world.policy_name, table, owner, after, limit: asked }).await?;
        let mut page: BTreeMap<String, Row> = BTreeMap::new();
        for (id, row) in stored {
            let key = row_key(world, table, &id);
            let stamp = Stamp::of(&key);
            let slot = self.slots.entry(key).or_insert_with(|| Slot::holding(Some(row.clone()), stamp));
            // The request has acted on an older state of this row, and must not go on to decide from both.
            if slot.relied_on && slot.version() != Some(row.version) {
                return Err(Failure::contended());
            }
            if slot.written.is_none() {
                page.insert(id, slot.stored.clone().unwrap_or(row));
            }
        }
        let own = self.slots.range(row_key(world, table, after)..).take_while(|(key, _)| key.table == table);
        let own = own.filter(|(key, _)| key.id != after);
        let own = own.filter_map(|(key, slot)| Some((key.id.clone(), slot.written.clone()??)));
        page.extend(own.filter(|(_, row)| owner.is_none_or(|owner| row.owner == owner)));
        page.into_iter().take(limit as usize).map(|(id, row)| Ok((id, decode(table, &row)?))).collect()
    }

    pub(crate) fn put<T: Serialize>(
        &mut self,
        world: &World,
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
        world.random.fill(&mut version)?;
        let row = Row {
            version: i64::from_le_bytes(version),
            owner: filing.owner.to_owned(),
            expires_at: filing.expires_at,
            data: serde_json::to_string(record).map_err(|_| unstorable())?,
        };
        self.change(row_key(world, table, id), Some(row));
        Ok(())
    }

    pub(crate) fn delete(&mut self, world: &World, table: &str, id: &str) {
        self.change(row_key(world, table, id), None);
    }

    fn change(&mut self, key: RowKey, row: Option<Row>) {
        let stamp = Stamp::of(&key);
        let slot = self.slots.entry(key).or_insert_with(|| Slot::holding(None, stamp));
        slot.written = Some(row);
        self.writes += 1;
        self.unleasable = true;
    }

    pub(crate) fn has_writes(&self) -> bool {
        self.writes > 0
    }

    /// Undoes the writes made since `earlier` was cloned. What was read since is still relied on.
    pub(crate) fn undo_writes_since(&mut self, mut earlier: Self) {
        for (key, slot) in std::mem::take(&mut self.slots) {
            let before = earlier.slots.remove(&key);
            if before.is_some() || slot.relied_on {
                earlier.slots.insert(key, Slot { written: before.and_then(|it| it.written), ..slot });
            }
        }
        *self = earlier;
    }

    /// Starts noting what the next fact rests on.
    pub(crate) fn open_lease(&mut self) {
        self.stamps.clear();
        self.unleasable = false;
    }

    /// A lease on what was read since [`open_lease`](Self::open_lease), if that can have one.
    pub(crate) fn lease(&self, since: Time, until: Time) -> Option<Lease> {
        (!self.unleasable).then(|| Lease::new(since, until, SmallVec::from_slice(&self.stamps)))
    }

    pub(crate) async fn commit(self, world: &World) -> Result<(), Failure> {
        if !self.has_writes() {
            return Ok(());
        }
        let changed: Vec<Stamp> =
            self.slots.values().filter(|slot| slot.written.is_some()).map(|slot| slot.stamp).collect();
        let writes = self.slots.into_iter().filter_map(|(key, slot)| slot.into_write(key));
        let outcome = world.store.commit(writes.collect()).await;
        // Also after an outage, when the commit may have landed all the same.
        changed.into_iter().for_each(Stamp::announce_change);
        match outcome? {
            Commit::Done => Ok(()),
            Commit::Conflict => Err(Failure::contended()),
        }
    }
}
