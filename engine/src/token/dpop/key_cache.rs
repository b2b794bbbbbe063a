//! Caches the parsed public keys of DPoP clients. A client sends the same JOSE header in every
//! proof, so its key need be parsed only once.

use std::hash::BuildHasher;

use parking_lot::RwLock;
use wicketgate_protocols::dpop::ProofKey;

const SLOTS: usize = 4096;

/// A fixed-size cache indexed by a hash of the proof's header. On a collision the newer key
/// replaces the older, whose client only pays for parsing again.
pub(super) struct ProofKeyCache {
    slots: Box<[RwLock<Option<ProofKey>>]>,
    hasher: foldhash::fast::RandomState,
}

impl ProofKeyCache {
    pub(super) fn new() -> Self {
        Self { slots: (0..SLOTS).map(|_| RwLock::default()).collect(), hasher: foldhash::fast::RandomState::default() }
    }

    fn slot(&self, header: &str) -> Option<&RwLock<Option<ProofKey>>> {
        self.slots.get(self.hasher.hash_one(header) as usize % SLOTS)
    }

    pub(super) fn get(&self, header: &str) -> Option<ProofKey> {
        // Different headers can share a slot, so the whole header is compared.
        self.slot(header)?.read().as_ref().filter(|key| key.header_segment() == header).cloned()
    }

    pub(super) fn insert(&self, key: ProofKey) {
        if let Some(slot) = self.slot(key.header_segment()) {
            *slot.write() = Some(key);
        }
    }
}
