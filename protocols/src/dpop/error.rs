//! The reasons why a DPoP proof fails verification.

use super::{MAX_HEADER_BYTES, MAX_JTI_BYTES};
use crate::jose::JoseError;

/// Why a proof failed verification. The error never holds text from the proof, so it is safe to
/// log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DpopError {
    /// The proof is not a compact JWS that can be read.
    #[error("the proof is malformed: {0}")]
    Malformed(JoseError),
    /// The header segment is over [`MAX_HEADER_BYTES`].
    #[error("the proof's header is longer than {MAX_HEADER_BYTES} bytes")]
    HeaderTooLarge,
    /// `typ` is not `dpop+jwt`.
    #[error("the proof's `typ` is not `dpop+jwt`")]
    WrongType,
    /// `alg` is absent, unknown, symmetric or not among those allowed.
    #[error("the proof's `alg` is not an allowed asymmetric algorithm")]
    AlgorithmNotAllowed,
    /// The header has no `jwk`.
    #[error("the proof has no `jwk`")]
    MissingKey,
    /// `jwk` holds private key material.
    #[error("the proof's `jwk` holds a private key")]
    PrivateKey,
    /// `jwk` is not a public key for `alg`.
    #[error("the proof's `jwk` is not usable: {0}")]
    InvalidKey(JoseError),
    /// The key in the header did not sign the proof.
    #[error("the proof's signature is wrong")]
    BadSignature,
    /// The payload is not a JSON object with `jti`, `htm`, `htu` and `iat`, or a known claim is
    /// repeated or mistyped.
    #[error("the proof needs `jti`, `htm`, `htu` and `iat`, and each claim once and of the right type")]
    InvalidClaims,
    /// `jti` is empty or over [`MAX_JTI_BYTES`].
    #[error("the proof's `jti` must have 1 to {MAX_JTI_BYTES} bytes")]
    InvalidJti,
    /// `htm` is not the request's method.
    #[error("the proof's `htm` is not the request's method")]
    MethodMismatch,
    /// `htu` is not the request's URL, or either is not an absolute HTTP URL.
    #[error("the proof's `htu` is not the request's URL")]
    UrlMismatch,
    /// `iat` is too old, or `exp` has passed.
    #[error("the proof is too old")]
    Expired,
    /// `iat` or `nbf` is in the future.
    #[error("the proof is dated in the future")]
    NotYetValid,
    /// An access token was sent and `ath` is absent.
    #[error("the proof has no `ath` for the access token")]
    MissingAth,
    /// `ath` is not the hash of the access token, or no access token was sent.
    #[error("the proof's `ath` is not the hash of the access token")]
    AthMismatch,
    /// The [`ProofKey`](super::ProofKey) was made from another header. This is a bug in the calling
    /// code, not a mistake by the client.
    #[error("the prepared key is for another proof header")]
    HeaderMismatch,
}

impl DpopError {
    /// Converts an error from parsing or verifying the proof as a JWS.
    pub(super) fn from_jws(error: JoseError) -> Self {
        match error {
            JoseError::UnsupportedAlgorithm => Self::AlgorithmNotAllowed,
            JoseError::BadSignature => Self::BadSignature,
            other => Self::Malformed(other),
        }
    }
}
