//! The simulator's rate-limit counters. They are off by default, so that one test case does not
//! throttle the next. `diff` turns them on to find an example for a loosened `limit`.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use wicketgate_engine::Time;
use wicketgate_engine::ports::{CounterKey, Counters, MemoryCounters, Novelty, Outage, Rate, async_trait};

/// Counters whose rate limits can be turned on and off.
#[derive(Default)]
pub(crate) struct SwitchableCounters {
    /// The rate-limit counts, or `None` while rate limits are off.
    rates: Mutex<Option<Arc<MemoryCounters>>>,
    /// Replay detection, such as for DPoP proofs, which is always on.
    proofs: MemoryCounters,
}

impl SwitchableCounters {
    /// Turns rate limits on, with every count at zero, or turns them off.
    pub(crate) fn set_counting(&self, is_counting: bool) {
        *self.rates.lock() = is_counting.then(Arc::default);
    }
}

#[async_trait]
impl Counters for SwitchableCounters {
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
