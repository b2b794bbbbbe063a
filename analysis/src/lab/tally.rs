//! Counters that hold to rate limits only when told to, so that one trial does not throttle the next.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use wicketgate_engine::Time;
use wicketgate_engine::ports::{CounterKey, Counters, MemoryCounters, Novelty, Outage, Rate, async_trait};

#[derive(Default)]
pub(crate) struct Tally {
    rates: Mutex<Option<Arc<MemoryCounters>>>,
    proofs: MemoryCounters,
}

impl Tally {
    /// Starts to count from nothing, or stops.
    pub(crate) fn set_counting(&self, is_counting: bool) {
        *self.rates.lock() = is_counting.then(Arc::default);
    }
}

#[async_trait]
impl Counters for Tally {
    async fn count(&self, key: CounterKey, limit: u32, window: Duration, now: Time) -> Result<Rate, Outage> {
        let rates = self.rates.lock().clone();
        match rates {
            Some(rates) => rates.count(key, limit, window, now).await,
            None => Ok(Rate::Within),
        }
    }

    async fn remember(&self, key: CounterKey, until: Time, now: Time) -> Result<Novelty, Outage> {
        self.proofs.remember(key, until, now).await
    }

    async fn sweep(&self, now: Time) -> Result<(), Outage> {
        self.proofs.sweep(now).await
    }
}
