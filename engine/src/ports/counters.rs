//! The port for short-lived state: rate counts, and the ids of single-use proofs. Unlike writes to
//! the store, changes here take effect at once and remain if the request fails.

use std::time::Duration;

use async_trait::async_trait;

use super::Outage;
use crate::value::Time;

/// A hash that identifies one rate counter or one single-use id.
pub type CounterKey = [u8; 16];

/// Whether a request is within its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    /// The request is within the limit.
    Within,
    /// The limit is exceeded, and its window ends after this long.
    Exceeded(Duration),
}

/// The result of a replay check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Novelty {
    /// The id was not known, and has now been recorded.
    New,
    /// The id was already recorded, so this is a replay.
    Seen,
}

/// Atomic rate counters and replay detection.
///
/// An implementation that is full must report an outage. It must never evict an entry early,
/// because an attacker could then flood it to reset a limit or to replay a proof.
#[async_trait]
pub trait Counters: Send + Sync {
    /// Counts one request for `key`. A fixed window opens at the key's first request, lasts for
    /// `window`, and allows `limit` requests.
    async fn count(&self, key: CounterKey, limit: u32, window: Duration, now: Time) -> Result<Rate, Outage>;

    /// Records `key` up to, but not including, `until`, and returns whether it was already
    /// recorded.
    async fn remember(&self, key: CounterKey, until: Time, now: Time) -> Result<Novelty, Outage>;

    /// Removes the entries that have expired.
    async fn sweep(&self, now: Time) -> Result<(), Outage>;
}
