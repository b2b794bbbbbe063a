//! Validates a DPoP proof's header and parses the public key in it. The resulting [`ProofKey`]
//! verifies any proof with the same header, so the engine caches it between a client's requests.

use std::sync::Arc;

use serde_json::Value;

use super::limits::MAX_HEADER_BYTES;
use super::{DpopError, PROOF_TYPE, Proof, Request, Rules, claims};
use crate::jose::header::{self, Header};
use crate::jose::token::Segments;
use crate::jose::{Algorithm, JoseError, VerifyingKey, jwk};

/// Returns a proof's header, still in base64url, for use as the cache key of its [`ProofKey`].
pub fn header_segment(proof: &str) -> Result<&str, DpopError> {
    Ok(Segments::split(proof).map_err(DpopError::from_jws)?.header)
}

/// The prepared key and thumbprint of one proof header. Clones share them.
///
/// Anyone can send a new header, so a cache of these must be bounded, and should gain an entry only
/// after a proof has verified.
#[derive(Clone, Debug)]
pub struct ProofKey {
    header_segment: Arc<str>,
    key: VerifyingKey,
    jkt: Arc<str>,
}

impl ProofKey {
    /// Checks `typ`, `alg` and `jwk` (RFC 9449 section 4.3, steps 4, 5 and 7) and prepares the key.
    pub fn from_header_segment(segment: &str, algorithms: &[Algorithm]) -> Result<Self, DpopError> {
        let invalid_header = DpopError::Malformed(JoseError::InvalidHeader);
        if segment.len() > MAX_HEADER_BYTES {
            return Err(DpopError::HeaderTooLarge);
        }
        let json = header::decode(segment).map_err(DpopError::from_jws)?;
        let header = Header::from_json(&json).map_err(DpopError::from_jws)?;
        // The type keeps a JWT that was signed for another purpose from being used as a proof (RFC
        // 9449 section 11.5).
        if !header.token_type.as_deref().is_some_and(is_proof_type) {
            return Err(DpopError::WrongType);
        }
        check_algorithm(header.algorithm, algorithms)?;

        // Reject a `jwk` with duplicate members. A backend that also reads the proof could pick the
        // other duplicate, and so see a different key from the one verified here.
        let members: Value = serde_json::from_slice(&json)
            .ok()
            .filter(|_| header::has_unique_jwk_members(&json))
            .ok_or(invalid_header)?;
        let public = members.get("jwk").ok_or(DpopError::MissingKey)?;
        // RFC 9449 section 4.3, step 7: a private key that has been sent proves nothing.
        if jwk::has_private_members(public) {
            return Err(DpopError::PrivateKey);
        }
        Ok(Self {
            key: VerifyingKey::from_jwk(header.algorithm, public).map_err(DpopError::InvalidKey)?,
            jkt: jwk::thumbprint(public).map_err(DpopError::InvalidKey)?.into(),
            header_segment: segment.into(),
        })
    }

    /// The header that this key was made from.
    pub fn header_segment(&self) -> &str {
        &self.header_segment
    }

    /// The key's thumbprint. Only a [`Proof`] shows that the client holds the key.
    pub fn jkt(&self) -> &str {
        &self.jkt
    }

    /// Verifies a proof whose header is, byte for byte, the one that this key was made from.
    pub fn verify(&self, proof: &str, request: &Request<'_>, rules: &Rules<'_>) -> Result<Proof, DpopError> {
        let segments = Segments::split(proof).map_err(DpopError::from_jws)?;
        if segments.header != self.header_segment() {
            return Err(DpopError::HeaderMismatch);
        }
        // Check the algorithm again, because a cached key may have been parsed under other rules.
        check_algorithm(self.key.algorithm(), rules.algorithms)?;
        let signed = segments.decode_payload().map_err(DpopError::from_jws)?;
        let verified = signed.verify(&self.key).map_err(DpopError::from_jws)?;
        claims::check(verified, Arc::clone(&self.jkt), request, rules)
    }
}

/// A proof carries its own key, so anyone who saw a symmetric proof could make more. RFC 9449
/// section 4.2 therefore requires an asymmetric algorithm.
fn check_algorithm(algorithm: Algorithm, allowed: &[Algorithm]) -> Result<(), DpopError> {
    if algorithm.is_symmetric() || !allowed.contains(&algorithm) {
        return Err(DpopError::AlgorithmNotAllowed);
    }
    Ok(())
}

/// `typ` is a media type, so it is case-insensitive and may omit `application/` (RFC 7515 section
/// 4.1.9).
fn is_proof_type(token_type: &str) -> bool {
    let (top_level, subtype) = token_type.split_once('/').unwrap_or(("application", token_type));
    top_level.eq_ignore_ascii_case("application") && subtype.eq_ignore_ascii_case(PROOF_TYPE)
}
