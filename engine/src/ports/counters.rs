//! Short-lived state: rate counts and the ids of proofs already seen.

use std::time::Duration;

use async_trait::async_trait;

use super::Outage;
use crate::value::Time;

/// A digest of whatever is counted or remembered.
pub type CounterKey = [u8; 16];

/// Whether a request is within its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    /// It is.
    Within,
    /// It is not, until the window ends after this long.
    Exceeded(Duration),
}

/// Whether an id has been seen before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Novelty {
    /// It has not, and is now remembered.
    New,
    /// It has.
    Seen,
}

/// Counts and remembers, atomically. Where it cannot, it reports an outage: it never forgets early to make room.
#[async_trait]
pub trait Counters: Send + Sync {
    /// Counts one request. A window opens with a key's first request, lasts `window` and takes `limit`.
    async fn count(&self, key: CounterKey, limit: u32, window: Duration, now: Time) -> Result<Rate, Outage>;

    /// Remembers `key` up to, but not including, `until`.
    async fn remember(&self, key: CounterKey, until: Time, now: Time) -> Result<Novelty, Outage>;

    /// Drops what has run out.
    async fn sweep(&self, now: Time) -> Result<(), Outage>;
}
