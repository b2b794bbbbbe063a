//! How long a fact that rests on stored rows may be believed.
//!
//! A change made in this process ends the lease at once. A change made elsewhere cannot be seen, so every lease also
//! runs out after [`STALENESS_BOUND`]. That one rule covers other replicas, the `admin` command and a lost store.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use smallvec::SmallVec;

use crate::ports::RowKey;
use crate::value::Time;

/// The longest that an engine goes on believing a record after another process has changed it.
pub const STALENESS_BOUND: Duration = Duration::from_millis(750);

const STRIPES: usize = 4096;

/// How often the rows of each stripe have changed. Shared by all engines, so that a reload loses no revocation.
static CHANGES: [AtomicU64; STRIPES] = [const { AtomicU64::new(0) }; STRIPES];

/// A stripe's count of changes, taken before a row of it was read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    stripe: &'static AtomicU64,
    changes: u64,
}

impl Stamp {
    pub(super) fn of(key: &RowKey) -> Self {
        let position = foldhash::quality::FixedState::default().hash_one(key) as usize % STRIPES;
        #[expect(clippy::indexing_slicing, reason = "the position is a remainder of the length")]
        let stripe = &CHANGES[position];
        Self { stripe, changes: stripe.load(Ordering::SeqCst) }
    }

    /// Ends every lease that rests on the row.
    pub(super) fn announce_change(self) {
        self.stripe.fetch_add(1, Ordering::SeqCst);
    }
}

/// The rows that a fact rests on.
#[derive(Debug)]
pub(crate) struct Lease {
    since: Time,
    until: Time,
    stamps: SmallVec<[Stamp; 4]>,
}

impl Lease {
    /// `since` must be no later than the first read.
    pub(super) fn new(since: Time, until: Time, stamps: SmallVec<[Stamp; 4]>) -> Self {
        let bound = if stamps.is_empty() { Time::MAX } else { since.plus(STALENESS_BOUND.as_millis() as i64) };
        Self { since, until: until.min(bound), stamps }
    }

    /// A clock that has gone back ends the lease too.
    pub(crate) fn holds_at(&self, now: Time) -> bool {
        (self.since..self.until).contains(&now)
            && self.stamps.iter().all(|stamp| stamp.stripe.load(Ordering::SeqCst) == stamp.changes)
    }
}
