//! The default implementation of [`Counters`], in the memory of one process.

use std::collections::hash_map::Entry;
use std::time::Duration;

use async_trait::async_trait;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::{CounterKey, Counters, Novelty, Outage, Rate};
use crate::value::Time;

/// Each table is split into this many separately locked parts, to reduce contention.
const SHARDS: usize = 16;
const DEFAULT_CAPACITY: usize = 1 << 20;

/// Rate counts and replay ids in memory. Each has its own table of bounded size, so a flood of one
/// cannot crowd out the other. Replicas do not share these counters.
#[derive(Debug)]
pub struct MemoryCounters {
    rates: Table,
    replays: Table,
}

impl MemoryCounters {
    /// Counters that hold about `capacity` rate keys and as many replay ids. The default is
    /// 1,048,576.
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
        let counter =
            self.rates.add(key, now.after(window), now).ok_or_else(|| Outage::new("the rate table is full"))?;
        Ok(if counter.count <= limit { Rate::Within } else { Rate::Exceeded(now.until(counter.until)) })
    }

    async fn remember(&self, key: CounterKey, until: Time, now: Time) -> Result<Novelty, Outage> {
        let counter = self.replays.add(key, until, now).ok_or_else(|| Outage::new("the replay table is full"))?;
        Ok(if counter.count == 1 { Novelty::New } else { Novelty::Seen })
    }

    async fn sweep(&self, now: Time) -> Result<(), Outage> {
        for shard in self.rates.shards.iter().chain(&self.replays.shards) {
            let mut shard = shard.lock();
            shard.sweep(now);
            let room = shard.counters.len() * 2;
            shard.counters.shrink_to(room);
        }
        Ok(())
    }
}

/// How often a key has been seen in the window that ends at `until`.
#[derive(Clone, Copy, Debug)]
struct CounterEntry {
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
    counters: HashMap<CounterKey, CounterEntry>,
    swept_at: Option<Time>,
}

impl Shard {
    fn sweep(&mut self, now: Time) {
        self.counters.retain(|_, counter| counter.until > now);
        self.swept_at = Some(now);
    }
}

impl Table {
    fn new(capacity: usize) -> Self {
        Self { shards: Default::default(), shard_capacity: capacity.div_ceil(SHARDS) }
    }

    /// Increments the key's count, after resetting it if it has expired. Returns `None` if the key
    /// is new and there is no room for it.
    fn add(&self, key: CounterKey, until: Time, now: Time) -> Option<CounterEntry> {
        let mut shard = self.shards.get(usize::from(key[0]) % SHARDS)?.lock();
        // Sweep at most once a second, so that a flood against a full table stays cheap.
        if shard.counters.len() >= self.shard_capacity && shard.swept_at.is_none_or(|at| now.since(at) >= 1000) {
            shard.sweep(now);
        }
        let is_full = shard.counters.len() >= self.shard_capacity;
        let counter = match shard.counters.entry(key) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if is_full => return None,
            Entry::Vacant(entry) => entry.insert(CounterEntry { count: 0, until }),
        };
        if counter.until <= now {
            *counter = CounterEntry { count: 0, until };
        }
        counter.count = counter.count.saturating_add(1);
        Some(*counter)
    }
}
