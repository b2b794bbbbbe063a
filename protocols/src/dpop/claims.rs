//! A proof's claims, held against the request.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Deserializer};

use super::limits::MAX_JTI_BYTES;
use super::{DpopError, Request, Rules, target_uri};
use crate::jose::Verified;
use crate::jose::jwk::sha256_base64url;

/// A proof that is signed by its key and fits the request. Replay, nonce and token binding are still to be checked.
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

    /// The first second at which the same rules refuse this proof for its `iat`. Remember the `jti` until then.
    pub fn expires_at(&self) -> i64 {
        self.expires_at
    }

    /// The server nonce that the proof carries, not yet checked.
    pub fn nonce(&self) -> Option<&str> {
        self.nonce.as_deref()
    }
}

/// Times are floats because a NumericDate may have a fraction (RFC 7519 section 2).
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

/// Keeps `"ath": null` from passing as an absent `ath`.
fn not_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    String::deserialize(deserializer).map(Some)
}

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
    if claims.htm != request.method {
        return Err(DpopError::MethodMismatch);
    }
    if !target_uri::equivalent(&claims.htu, request.url) {
        return Err(DpopError::UrlMismatch);
    }

    // The casts saturate, so an absurd time stays absurd.
    let (iat, leeway) = (claims.iat as i64, i64::from(rules.leeway));
    let latest = request.now.saturating_add(leeway);
    if iat > latest || claims.nbf.is_some_and(|nbf| nbf as i64 > latest) {
        return Err(DpopError::NotYetValid);
    }
    let expires_at = iat.saturating_add(i64::from(rules.max_age) + leeway + 1);
    if request.now >= expires_at || claims.exp.is_some_and(|exp| request.now >= (exp as i64).saturating_add(leeway)) {
        return Err(DpopError::Expired);
    }

    match (claims.ath, request.access_token) {
        (None, Some(_)) if !rules.allow_missing_ath => return Err(DpopError::MissingAth),
        (None, _) => {}
        // The client sent both values, so the comparison's timing tells it nothing.
        (Some(ath), Some(token)) if ath == sha256_base64url(token) => {}
        (Some(_), _) => return Err(DpopError::AthMismatch),
    }
    Ok(Proof { jkt, jti: claims.jti, iat, expires_at, nonce: claims.nonce })
}
