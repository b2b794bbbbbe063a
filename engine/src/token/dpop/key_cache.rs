//! The prepared keys of recent clients, which send the same header in every proof.

use std::hash::BuildHasher;

use parking_lot::RwLock;
use wicketgate_protocols::dpop::ProofKey;

const SLOTS: usize = 4096;

/// A newcomer takes the slot of whoever hashed alike, which costs that client one more preparation.
pub(super) struct KnownKeys {
    slots: Box<[RwLock<Option<ProofKey>>]>,
    hasher: foldhash::fast::RandomState,
}

impl KnownKeys {
    pub(super) fn new() -> Self {
        Self { slots: (0..SLOTS).map(|_| RwLock::default()).collect(), hasher: foldhash::fast::RandomState::default() }
    }

    fn slot(&self, header: &str) -> Option<&RwLock<Option<ProofKey>>> {
        self.slots.get(self.hasher.hash_one(header) as usize % SLOTS)
    }

    pub(super) fn get(&self, header: &str) -> Option<ProofKey> {
        self.slot(header)?.read().as_ref().filter(|key| key.header_segment() == header).cloned()
    }

    pub(super) fn insert(&self, key: ProofKey) {
        if let Some(slot) = self.slot(key.header_segment()) {
            *slot.write() = Some(key);
        }
    }
}
