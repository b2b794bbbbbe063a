//! The randomness port. The engine draws its keys, ids and challenges through it, so that tests can
//! be repeatable.

use std::sync::atomic::{AtomicU64, Ordering};

use sha2::{Digest, Sha256};

use super::Outage;

/// A source of random bytes for keys, ids and challenges. Outside tests it must be
/// cryptographically secure.
pub trait Random: Send + Sync {
    /// Fills `bytes` with random data.
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Outage>;
}

/// The system's secure generator.
#[derive(Debug, Default)]
pub struct SystemRandom;

impl Random for SystemRandom {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Outage> {
        aws_lc_rs::rand::fill(bytes).map_err(|_| Outage::new("the system's random generator failed"))
    }
}

/// A generator for tests that gives the same bytes on every run. Never use it in production,
/// because anyone who knows the seed can compute every key.
#[derive(Debug)]
pub struct SeededRandom {
    seed: u64,
    blocks: AtomicU64,
}

impl SeededRandom {
    /// A generator at the start of `seed`'s sequence.
    pub fn new(seed: u64) -> Self {
        Self { seed, blocks: AtomicU64::new(0) }
    }
}

impl Random for SeededRandom {
    fn fill(&self, bytes: &mut [u8]) -> Result<(), Outage> {
        for chunk in bytes.chunks_mut(32) {
            let position = self.blocks.fetch_add(1, Ordering::Relaxed);
            let block = Sha256::new().chain_update(self.seed.to_le_bytes()).chain_update(position.to_le_bytes());
            chunk.iter_mut().zip(block.finalize()).for_each(|(byte, random)| *byte = random);
        }
        Ok(())
    }
}
