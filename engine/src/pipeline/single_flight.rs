//! Lets one request verify a credential against the store while others with the same credential
//! wait for it. Without this, every connection would read the store when a cache entry ends.
//!
//! No identity passes through here. A request that has waited looks in the cache again, so the
//! cache's own checks decide what it may use.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::plugin::Failure;

/// How a verification ended: with an outage, or else with any other result.
type Ending = Result<(), Failure>;

/// The verifications that are under way, by the hash of their cache key. There is at most one for
/// each request in progress.
#[derive(Default)]
pub(super) struct SingleFlight(Mutex<HashMap<u64, watch::Receiver<Option<Ending>>>>);

pub(super) enum Role<'f> {
    Leader(Leader<'f>),
    Follower(Follower),
}

/// Held by the request that verifies. Dropping it wakes the followers, so a cancelled request
/// leaves none waiting.
pub(super) struct Leader<'f> {
    flights: &'f SingleFlight,
    hash: u64,
    ending: watch::Sender<Option<Ending>>,
}

pub(super) struct Follower(watch::Receiver<Option<Ending>>);

impl SingleFlight {
    pub(super) fn join(&self, hash: u64) -> Role<'_> {
        match self.0.lock().entry(hash) {
            Entry::Occupied(entry) => Role::Follower(Follower(entry.get().clone())),
            Entry::Vacant(entry) => {
                let (ending, receiver) = watch::channel(None);
                entry.insert(receiver);
                Role::Leader(Leader { flights: self, hash, ending })
            }
        }
    }
}

impl Leader<'_> {
    pub(super) fn finish(self, ending: Ending) {
        self.ending.send_replace(Some(ending));
    }
}

impl Drop for Leader<'_> {
    fn drop(&mut self) {
        self.flights.0.lock().remove(&self.hash);
    }
}

impl Follower {
    /// Waits for the leader. Returns `None` if the leader stopped without verifying.
    pub(super) async fn wait(mut self) -> Option<Ending> {
        self.0.wait_for(Option::is_some).await.ok()?.clone()
    }
}
