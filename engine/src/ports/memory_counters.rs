//! Counters of one process.

use std::collections::hash_map::Entry;
use std::time::Duration;

use async_trait::async_trait;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{CounterKey, Counters, Novelty, Outage, Rate};
use crate::value::Time;

const SHARDS: usize = 16;
const DEFAULT_CAPACITY: usize = 1 << 20;

/// Rate counts and replay ids in memory, each in a table of bounded size.
#[derive(Debug)]
pub struct MemoryCounters {
    rates: Table,
    replays: Table,
}

impl MemoryCounters {
    /// Counters that hold about `capacity` rate keys and as many replay ids. The default is 1,048,576.
    pub fn with_capacity(capacity: usize) -> Self {
        Self { rates: Table::new(capacity), replays: Table::new(capacity) }
    }
}

impl Default for MemoryCounters {
    fn default() -> Self {
        Self::with_capacity(DEFAULT_CAPACITY)
    }
}

#[async_trait]
impl Counters for MemoryCounters {
    async fn count(&self, key: CounterKey, limit: u32, window: Duration, now: Time) -> Result<Rate, Outage> {
        let tally = self.rates.add(key, now.after(window), now).ok_or_else(|| Outage::new("the rate table is full"))?;
        Ok(if tally.count <= limit { Rate::Within } else { Rate::Exceeded(now.until(tally.until)) })
    }

    async fn remember(&self, key: CounterKey, until: Time, now: Time) -> Result<Novelty, Outage> {
        let tally = self.replays.add(key, until, now).ok_or_else(|| Outage::new("the replay table is full"))?;
        Ok(if tally.count == 1 { Novelty::New } else { Novelty::Seen })
    }

    async fn sweep(&self, now: Time) -> Result<(), Outage> {
        for shard in self.rates.shards.iter().chain(&self.replays.shards) {
            let mut shard = shard.lock();
            shard.sweep(now);
            let room = shard.tallies.len() * 2;
            shard.tallies.shrink_to(room);
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug)]
struct Tally {
    count: u32,
    until: Time,
}

#[derive(Debug)]
struct Table {
    shards: [Mutex<Shard>; SHARDS],
    shard_capacity: usize,
}

#[derive(Debug, Default)]
struct Shard {
    tallies: HashMap<CounterKey, Tally>,
    swept_at: Option<Time>,
}

impl Shard {
    fn sweep(&mut self, now: Time) {
        self.tallies.retain(|_, tally| tally.until > now);
        self.swept_at = Some(now);
    }
}

impl Table {
    fn new(capacity: usize) -> Self {
        Self { shards: Default::default(), shard_capacity: capacity.div_ceil(SHARDS) }
    }

    /// Adds one to the key's tally, which starts afresh if it has run out. Gives nothing when there is no room.
    fn add(&self, key: CounterKey, until: Time, now: Time) -> Option<Tally> {
        let mut shard = self.shards.get(usize::from(key[0]) % SHARDS)?.lock();
        // At most one scan a second, so that a flood against a full table stays cheap.
        if shard.tallies.len() >= self.shard_capacity && shard.swept_at.is_none_or(|at| now.since(at) >= 1000) {
            shard.sweep(now);
        }
        let is_full = shard.tallies.len() >= self.shard_capacity;
        let tally = match shard.tallies.entry(key) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if is_full => return None,
            Entry::Vacant(entry) => entry.insert(Tally { count: 0, until }),
        };
        if tally.until <= now {
            *tally = Tally { count: 0, until };
        }
        tally.count = tally.count.saturating_add(1);
        Some(*tally)
    }
}
