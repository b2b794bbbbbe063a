//! A proof's header, checked once and reusable.

use std::sync::Arc;

use serde_json::Value;

use super::limits::MAX_HEADER_BYTES;
use super::{DpopError, PROOF_TYPE, Proof, Request, Rules, claims};
use crate::jose::header::{self, Header};
use crate::jose::token::Segments;
use crate::jose::{Algorithm, JoseError, VerifyingKey, jwk};

/// A proof's header, still encoded: the name to keep its [`ProofKey`] under.
pub fn header_segment(proof: &str) -> Result<&str, DpopError> {
    Ok(Segments::split(proof).map_err(DpopError::from_jws)?.header)
}

/// The prepared key and thumbprint of one proof header. Clones share them.
///
/// Anyone can send a new header, so bound any table of these and add to it only once a proof has verified.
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
        if !header.token_type.as_deref().is_some_and(is_proof_type) {
            return Err(DpopError::WrongType);
        }
        check_algorithm(header.algorithm, algorithms)?;

        // A backend that reads the proof too must find the same key in it.
        let members: Value =
            serde_json::from_slice(&json).ok().filter(|_| header::has_plain_jwk(&json)).ok_or(invalid_header)?;
        let public = members.get("jwk").ok_or(DpopError::MissingKey)?;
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
        // The key may have been prepared under other rules.
        check_algorithm(self.key.algorithm(), rules.algorithms)?;
        let body = segments.decode_body().map_err(DpopError::from_jws)?;
        let verified = body.verify(&self.key).map_err(DpopError::from_jws)?;
        claims::check(verified, Arc::clone(&self.jkt), request, rules)
    }
}

fn check_algorithm(algorithm: Algorithm, allowed: &[Algorithm]) -> Result<(), DpopError> {
    if algorithm.is_symmetric() || !allowed.contains(&algorithm) {
        return Err(DpopError::AlgorithmNotAllowed);
    }
    Ok(())
}

/// `typ` is a media type: its case is free and `application/` may be left out (RFC 7515 section 4.1.9).
fn is_proof_type(token_type: &str) -> bool {
    let (top_level, subtype) = token_type.split_once('/').unwrap_or(("application", token_type));
    top_level.eq_ignore_ascii_case("application") && subtype.eq_ignore_ascii_case(PROOF_TYPE)
}
