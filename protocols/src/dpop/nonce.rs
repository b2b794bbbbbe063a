//! Stateless DPoP server nonces (RFC 9449 section 8). When a policy requires nonces, the engine
//! sends one in the `DPoP-Nonce` header and checks that later proofs include it.

use std::fmt;
use std::num::NonZeroU32;

use aws_lc_rs::hmac;
use base64_simd::URL_SAFE_NO_PAD;

use crate::jose::{Algorithm, JoseError};

/// The domain separation prefix of the HMAC input. A JWS signing input never contains spaces, so a
/// nonce cannot be a valid token signature even if tokens are signed with the same secret.
const CONTEXT: &[u8] = b"wicketgate dpop nonce 1 ";
/// The length of an HMAC-SHA256 tag in unpadded base64url.
const NONCE_CHARS: usize = 43;

/// Issues and checks nonces. Time is divided into numbered periods, and a nonce is the HMAC of the
/// current period's number.
///
/// Servers that share the secret and the period accept each other's nonces. A nonce is the same for
/// every client and may be used many times. Its job is to stop proofs from being generated in
/// advance; `jti` stops replay.
#[derive(Clone)]
pub struct NonceKey {
    key: hmac::Key,
    period: NonZeroU32,
}

impl NonceKey {
    /// Takes a secret of at least 32 bytes and the number of seconds after which the nonce changes.
    pub fn new(secret: &[u8], period: NonZeroU32) -> Result<Self, JoseError> {
        let minimum = Algorithm::HS256.min_secret_bytes();
        if secret.len() < minimum {
            return Err(JoseError::SecretTooShort { minimum });
        }
        Ok(Self { key: hmac::Key::new(hmac::HMAC_SHA256, secret), period })
    }

    /// Returns the `DPoP-Nonce` value at `now` (Unix seconds). The value stays valid for between
    /// one and two periods.
    pub fn issue(&self, now: i64) -> String {
        URL_SAFE_NO_PAD.encode_to_string(hmac::sign(&self.key, &self.message(now, 0)))
    }

    /// Whether `nonce` belongs to the current period, the previous one or the next one. The next is
    /// accepted because the issuing server's clock may be ahead.
    #[must_use]
    pub fn check(&self, nonce: &str, now: i64) -> bool {
        nonce.len() == NONCE_CHARS
            && URL_SAFE_NO_PAD.decode_to_vec(nonce).is_ok_and(|tag| {
                [0, -1, 1].into_iter().any(|offset| hmac::verify(&self.key, &self.message(now, offset), &tag).is_ok())
            })
    }

    /// The HMAC input for the period that is `offset` periods after the one containing `now`.
    fn message(&self, now: i64, offset: i64) -> Vec<u8> {
        let number = now.div_euclid(self.period.get().into()).saturating_add(offset);
        [CONTEXT, &self.period.get().to_be_bytes(), &number.to_be_bytes()].concat()
    }
}

impl fmt::Debug for NonceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NonceKey").field("period", &self.period).finish_non_exhaustive()
    }
}
