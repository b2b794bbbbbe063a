//! Mock clients that sign as wallets, passkeys and registered keys do. Policy tests, sandboxes and
//! fuzzers use them to produce valid credentials.
//!
//! The same seed always gives the same key and the same signatures. A key is a plain hash of its
//! seed and is as easy to guess, so never protect anything real with one of these keys.

mod authenticator;
mod key;
mod wallets;

use sha2::{Digest, Sha256};

pub use self::{
    authenticator::{Assertion, Authenticator, Registration},
    key::KeySigner,
    wallets::{AlgorandWallet, EvmWallet, XrplWallet},
};

/// Hashes `seed` repeatedly until `accept` turns the hash into a key. A curve rejects at most about
/// one hash in 2^32. `purpose` makes the same seed give a different key for each scheme.
fn derive_from_seed<T>(purpose: &str, seed: &[u8], accept: impl Fn(&[u8; 32]) -> Option<T>) -> T {
    let mut secret = Sha256::new().chain_update(purpose).chain_update([0]).chain_update(seed).finalize();
    loop {
        if let Some(key) = accept(&secret.into()) {
            return key;
        }
        secret = Sha256::digest(secret);
    }
}

fn ed25519_key(purpose: &str, seed: &[u8]) -> ed25519_dalek::SigningKey {
    derive_from_seed(purpose, seed, |secret| Some(ed25519_dalek::SigningKey::from_bytes(secret)))
}

fn secp256k1_key(purpose: &str, seed: &[u8]) -> k256::ecdsa::SigningKey {
    derive_from_seed(purpose, seed, |secret| k256::ecdsa::SigningKey::from_slice(secret).ok())
}

fn p256_key(purpose: &str, seed: &[u8]) -> p256::ecdsa::SigningKey {
    derive_from_seed(purpose, seed, |secret| p256::ecdsa::SigningKey::from_slice(secret).ok())
}
