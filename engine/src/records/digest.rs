//! SHA-256 helpers that derive the ids of rows and the keys of counters. Hashing gives every key a
//! fixed size, and keeps secrets out of the store.

use sha2::{Digest, Sha256};

use crate::ports::CounterKey;

/// SHA-256 of a list of parts. Each part is preceded by its length, so no two lists collide.
pub fn digest<P: AsRef<[u8]>>(parts: &[P]) -> [u8; 32] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.as_ref().len() as u64).to_le_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}

/// The [`digest`] in base64url. Use it as a record's id in place of text that is secret, or that
/// a client chose.
pub fn digest_id(parts: &[&str]) -> String {
    base64_simd::URL_SAFE_NO_PAD.encode_to_string(digest(parts))
}

/// The first 16 bytes of the [`digest`].
pub(crate) fn counter_key<P: AsRef<[u8]>>(parts: &[P]) -> CounterKey {
    digest(parts).first_chunk().copied().unwrap_or_default()
}

pub(crate) fn sha256_hex(bytes: &[u8]) -> String {
    data_encoding::HEXLOWER.encode(&Sha256::digest(bytes))
}
