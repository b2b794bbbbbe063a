//! Decides how long a cached verification stays valid when it depends on stored rows.
//!
//! A commit in this process invalidates the cache entries that read the changed rows at once. A
//! change by another process cannot be observed, so these entries also expire after
//! [`STALENESS_BOUND`]. That bound covers other replicas, the `admin` command and a store outage.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use smallvec::SmallVec;

use crate::ports::RowKey;
use crate::value::Time;

/// The longest time for which an engine may use a cached record after another process has changed
/// it. This is the most that a revocation takes to reach every replica.
pub const STALENESS_BOUND: Duration = Duration::from_millis(750);

/// A refresh starts at least this many milliseconds before its entry ends.
const MIN_REFRESH_LEAD: i64 = 50;

/// Rows share this many change counters, chosen by hash. A collision only causes a cache miss.
const STRIPES: usize = 4096;

/// How often the rows of each stripe have changed. All engines in the process share the counters,
/// so that a revocation by an engine that is being replaced also reaches its successor's cache.
static CHANGES: [AtomicU64; STRIPES] = [const { AtomicU64::new(0) }; STRIPES];

/// The value of a row's change counter. Take it before reading the row, so that a commit that races
/// with the read is noticed.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChangeVersion {
    stripe: &'static AtomicU64,
    changes: u64,
}

impl ChangeVersion {
    pub(super) fn of(key: &RowKey) -> Self {
        let position = foldhash::quality::FixedState::default().hash_one(key) as usize % STRIPES;
        #[expect(clippy::indexing_slicing, reason = "the position is a remainder of the length")]
        let stripe = &CHANGES[position];
        Self { stripe, changes: stripe.load(Ordering::SeqCst) }
    }

    /// Invalidates every cache entry that depends on the row.
    pub(super) fn invalidate(self) {
        self.stripe.fetch_add(1, Ordering::SeqCst);
    }
}

/// The conditions under which a cache entry may be used: a period of time, and no change to the
/// rows that its verification read.
#[derive(Debug)]
pub(crate) struct CacheValidity {
    since: Time,
    until: Time,
    change_versions: SmallVec<[ChangeVersion; 4]>,
}

impl CacheValidity {
    /// `since` must be no later than the first read. A result that read no row cannot go stale, so
    /// it is valid up to `until`.
    pub(super) fn new(since: Time, until: Time, change_versions: SmallVec<[ChangeVersion; 4]>) -> Self {
        let bound = if change_versions.is_empty() { Time::MAX } else { since.plus(STALENESS_BOUND.as_millis() as i64) };
        Self { since, until: until.min(bound), change_versions }
    }

    /// Whether the result depends on stored rows.
    pub(crate) fn has_rows(&self) -> bool {
        !self.change_versions.is_empty()
    }

    /// When to read the rows again, so that the next result is ready before this one ends.
    /// `read_by` gives the time at which the reads had finished. An entry that ends with its
    /// credential, and not at the staleness bound, is never refreshed.
    pub(crate) fn refresh_at(&self, read_by: impl FnOnce() -> Time) -> Time {
        let bound = STALENESS_BOUND.as_millis() as i64;
        if !self.has_rows() || self.until.since(self.since) < bound {
            return Time::MAX;
        }
        // Allow for reads that take twice as long next time.
        let lead = read_by().since(self.since).saturating_mul(2).saturating_add(MIN_REFRESH_LEAD);
        self.until.plus(-lead.clamp(MIN_REFRESH_LEAD, bound / 2))
    }

    /// Whether the entry may be used at `now`. If the clock has gone back, the entry is invalid,
    /// because it would otherwise outlive the staleness bound.
    pub(crate) fn is_valid_at(&self, now: Time) -> bool {
        (self.since..self.until).contains(&now)
            && self
                .change_versions
                .iter()
                .all(|change_version| change_version.stripe.load(Ordering::SeqCst) == change_version.changes)
    }
}
