//! Keeps the newest tokens for a client that retries a refresh, sealed so that the store alone cannot read them.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use base64_simd::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use wicketgate_engine::Time;
use wicketgate_engine::plugin::{Context, Failure, digest};

use super::lifecycle::Pair;

#[derive(Serialize, Deserialize)]
pub(super) struct Successor {
    until: Time,
    /// The nonce, then the ciphertext.
    sealed: String,
}

/// From the 256 random bits of the spent refresh token, which only its holder has.
fn key(spent_secret: &str) -> Option<LessSafeKey> {
    UnboundKey::new(&AES_256_GCM, &digest(&["successor", spent_secret])).ok().map(LessSafeKey::new)
}

impl Successor {
    pub(super) fn seal(pair: &Pair, spent_secret: &str, until: Time, context: &Context<'_>) -> Result<Self, Failure> {
        let mut nonce = [0; NONCE_LEN];
        context.fill_random(&mut nonce)?;
        let sealed = serde_json::to_vec(pair).ok().zip(key(spent_secret)).and_then(|(mut bytes, key)| {
            key.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut bytes).ok()?;
            Some(URL_SAFE_NO_PAD.encode_to_string([&nonce[..], &bytes].concat()))
        });
        Ok(Self { until, sealed: sealed.ok_or_else(|| Failure::internal("the new tokens cannot be sealed"))? })
    }

    /// Gives nothing after the window, or for any token but the one just spent.
    pub(super) fn open(&self, spent_secret: &str, now: Time) -> Option<Pair> {
        let mut bytes = URL_SAFE_NO_PAD.decode_to_vec(&self.sealed).ok().filter(|_| now < self.until)?;
        let (nonce, ciphertext) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        let json =
            key(spent_secret)?.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), ciphertext).ok()?;
        serde_json::from_slice(json).ok()
    }
}
