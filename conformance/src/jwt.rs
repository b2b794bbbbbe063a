//! Decodes JWTs without verifying them, so that tests and transcripts can show their contents.

use base64_simd::URL_SAFE_NO_PAD;
use serde_json::Value;

/// The JSON parts of a JWT.
#[derive(Debug)]
pub struct Jwt {
    /// The protected header.
    pub header: Value,
    /// The payload.
    pub claims: Value,
}

impl Jwt {
    /// Returns `None` unless the text has three segments, of which the first two are base64url
    /// JSON.
    pub fn decode(token: &str) -> Option<Self> {
        let json = |part: &str| serde_json::from_slice(&URL_SAFE_NO_PAD.decode_to_vec(part).ok()?).ok();
        let [header, claims, _] = token.split('.').collect::<Vec<_>>()[..] else { return None };
        Some(Self { header: json(header)?, claims: json(claims)? })
    }
}
