//! Makes calls for the same row wait in this process, before they take a connection.
//!
//! A tenant's requests all read and lock the same few rows, such as its account. If each took a
//! connection and then waited for the row's lock, one busy tenant would hold the whole pool. With a
//! queue for each row, calls for other rows wait behind only a few of that tenant's.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout_at};
use wicketgate_engine::ports::Outage;

use super::pool::{CALL_TIMEOUT, outage};

/// A first-in, first-out queue for each row that is in use.
pub(super) struct RowQueues {
    /// How many calls for one row may go ahead at once.
    width: usize,
    hasher: RandomState,
    queues: Mutex<HashMap<u64, Queue>>,
}

struct Queue {
    permits: Arc<Semaphore>,
    /// How many calls wait for a permit or hold one. The queue is removed at zero.
    calls: usize,
}

/// A call's place in one row's queue. Dropping it lets the next call go ahead.
pub(super) struct Place<'q> {
    queues: &'q RowQueues,
    hash: u64,
    permit: Option<OwnedSemaphorePermit>,
}

impl RowQueues {
    pub(super) fn new(width: usize) -> Self {
        Self { width, hasher: RandomState::new(), queues: Mutex::default() }
    }

    /// Waits until the call may go ahead for `row`.
    pub(super) async fn wait_for(&self, row: impl Hash) -> Result<Place<'_>, Outage> {
        self.wait_until(row, Instant::now() + CALL_TIMEOUT).await
    }

    /// Like [`wait_for`](Self::wait_for), with a deadline. Calls that need several rows must ask
    /// for them in the same order, or they could deadlock.
    pub(super) async fn wait_until(&self, row: impl Hash, deadline: Instant) -> Result<Place<'_>, Outage> {
        let hash = self.hasher.hash_one(row);
        let permits = {
            let mut queues = self.lock();
            let new = || Queue { permits: Arc::new(Semaphore::new(self.width)), calls: 0 };
            let queue = queues.entry(hash).or_insert_with(new);
            queue.calls += 1;
            Arc::clone(&queue.permits)
        };
        let mut place = Place { queues: self, hash, permit: None };
        let permit = timeout_at(deadline, permits.acquire_owned()).await;
        place.permit = Some(permit.map_err(|_| outage("too many calls are waiting for one row"))?.map_err(outage)?);
        Ok(place)
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<u64, Queue>> {
        self.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut queues = self.queues.lock();
        if let Some(queue) = queues.get_mut(&self.hash) {
            queue.calls -= 1;
            if queue.calls == 0 {
                queues.remove(&self.hash);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_busy_row_holds_up_no_other_and_leaves_nothing_behind() {
        let queues = RowQueues::new(1);
        let first = queues.wait_for("busy").await.unwrap();
        assert!(queues.wait_until("busy", Instant::now()).await.is_err());
        queues.wait_for("other").await.unwrap();
        drop(first);
        queues.wait_for("busy").await.unwrap();
        assert!(queues.lock().is_empty());
    }
}
