//! Keeps a session's newest tokens during the `grace` period, for a client that retries a refresh
//! because it lost the reply. They are encrypted, so that a copy of the store does not reveal them.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use base64_simd::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use wicketgate_engine::Time;
use wicketgate_engine::plugin::{Context, Failure, digest};

use super::tokens::TokenPair;

#[derive(Serialize, Deserialize)]
pub(super) struct GraceTokens {
    /// When the grace period ends.
    until: Time,
    /// The nonce, then the ciphertext.
    sealed: String,
}

/// Derives the key from the 256 random bits in the refresh token that was just used. Only the client
/// has those bits, since the store keeps a digest of them under another label.
fn key(used_secret: &str) -> Option<LessSafeKey> {
    UnboundKey::new(&AES_256_GCM, &digest(&["successor", used_secret])).ok().map(LessSafeKey::new)
}

impl GraceTokens {
    pub(super) fn encrypt(
        pair: &TokenPair,
        used_secret: &str,
        until: Time,
        context: &Context<'_>,
    ) -> Result<Self, Failure> {
        let mut nonce = [0; NONCE_LEN];
        context.fill_random(&mut nonce)?;
        let sealed = serde_json::to_vec(pair).ok().zip(key(used_secret)).and_then(|(mut bytes, key)| {
            key.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut bytes).ok()?;
            Some(URL_SAFE_NO_PAD.encode_to_string([&nonce[..], &bytes].concat()))
        });
        Ok(Self { until, sealed: sealed.ok_or_else(|| Failure::internal("the new tokens cannot be sealed"))? })
    }

    /// Returns `None` after the grace period, and for any token but the one that was just used.
    pub(super) fn decrypt(&self, used_secret: &str, now: Time) -> Option<TokenPair> {
        let mut bytes = URL_SAFE_NO_PAD.decode_to_vec(&self.sealed).ok().filter(|_| now < self.until)?;
        let (nonce, ciphertext) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
        let json =
            key(used_secret)?.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), ciphertext).ok()?;
        serde_json::from_slice(json).ok()
    }
}
