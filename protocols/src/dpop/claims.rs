//! Checks a DPoP proof's claims against the request (RFC 9449 section 4.3). `ProofKey::verify`
//! calls this after it has verified the signature.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Deserializer};

use super::limits::MAX_JTI_BYTES;
use super::{DpopError, Request, Rules, target_uri};
use crate::jose::Verified;
use crate::jose::jwk::sha256_base64url;

/// A proof with a valid signature whose claims match the request. The caller must still check for
/// replay, the nonce and the token binding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proof {
    jkt: Arc<str>,
    jti: String,
    iat: i64,
    expires_at: i64,
    nonce: Option<String>,
}

impl Proof {
    /// The thumbprint of the key that signed, to compare with a token's `cnf.jkt`.
    pub fn jkt(&self) -> &str {
        &self.jkt
    }

    /// The proof's identifier, as the client chose it.
    pub fn jti(&self) -> &str {
        &self.jti
    }

    /// When the client says that it made the proof, in Unix seconds.
    pub fn iat(&self) -> i64 {
        self.iat
    }

    /// The first second at which the same rules reject this proof as too old. To detect a replay,
    /// remember the `jti` until then.
    pub fn expires_at(&self) -> i64 {
        self.expires_at
    }

    /// The server nonce that the proof carries, not yet checked.
    pub fn nonce(&self) -> Option<&str> {
        self.nonce.as_deref()
    }
}

/// The claims of a proof. Times are floats because a NumericDate may have a fraction (RFC 7519
/// section 2).
#[derive(Deserialize)]
struct Claims<'a> {
    jti: String,
    #[serde(borrow)]
    htm: Cow<'a, str>,
    #[serde(borrow)]
    htu: Cow<'a, str>,
    iat: f64,
    exp: Option<f64>,
    nbf: Option<f64>,
    #[serde(default, deserialize_with = "not_null")]
    ath: Option<String>,
    nonce: Option<String>,
}

/// Rejects `"ath": null`, which serde would otherwise read as an absent `ath`.
fn not_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    String::deserialize(deserializer).map(Some)
}

/// Checks the claims of a proof whose signature has been verified with the key of thumbprint `jkt`.
pub(super) fn check(
    verified: Verified<'_>,
    jkt: Arc<str>,
    request: &Request<'_>,
    rules: &Rules<'_>,
) -> Result<Proof, DpopError> {
    let claims: Claims<'_> = crate::json::object(verified.payload()).ok_or(DpopError::InvalidClaims)?;
    if !(1..=MAX_JTI_BYTES).contains(&claims.jti.len()) {
        return Err(DpopError::InvalidJti);
    }
    // Steps 8 and 9: a captured proof must not work for another method or URL.
    if claims.htm != request.method {
        return Err(DpopError::MethodMismatch);
    }
    if !target_uri::equivalent(&claims.htu, request.url) {
        return Err(DpopError::UrlMismatch);
    }

    // Step 11: the time window limits how long a captured or pre-generated proof is usable. The
    // casts saturate, so an out-of-range time cannot wrap around into the window.
    let (iat, leeway) = (claims.iat as i64, i64::from(rules.leeway));
    let latest = request.now.saturating_add(leeway);
    if iat > latest || claims.nbf.is_some_and(|nbf| nbf as i64 > latest) {
        return Err(DpopError::NotYetValid);
    }
    let expires_at = iat.saturating_add(i64::from(rules.max_age) + leeway + 1);
    if request.now >= expires_at || claims.exp.is_some_and(|exp| request.now >= (exp as i64).saturating_add(leeway)) {
        return Err(DpopError::Expired);
    }

    // Step 12: `ath` ties the proof to one access token, so that it cannot be used with another.
    match (claims.ath, request.access_token) {
        (None, Some(_)) if !rules.allow_missing_ath => return Err(DpopError::MissingAth),
        (None, _) => {}
        // This comparison need not be constant-time, because the client sent both values.
        (Some(ath), Some(token)) if ath == sha256_base64url(token) => {}
        (Some(_), _) => return Err(DpopError::AthMismatch),
    }
    Ok(Proof { jkt, jti: claims.jti, iat, expires_at, nonce: claims.nonce })
}
