//! Proof of possession for HTTP requests (DPoP, RFC 9449). The engine uses this module to verify
//! the `DPoP` header that accompanies a sender-constrained token.
//!
//! [`verify`] makes the checks of section 4.3 that need no state. The caller must make three more:
//! that [`Proof::jkt`] is the key to which the access token is bound, that [`Proof::jti`] has not
//! been seen before, and that the nonce is valid if the server requires one ([`NonceKey`]).
//!
//! A client sends the same header in every proof, so a server can cache the parsed [`ProofKey`],
//! with [`header_segment`] as the cache key:
//!
//! ```
//! use wicketgate_protocols::dpop::{self, ProofKey, Request, Rules};
//! use wicketgate_protocols::jose::{Algorithm, SigningKey};
//!
//! let client = SigningKey::from_pem(Algorithm::ES256, &SigningKey::generate_pem(Algorithm::ES256)?)?;
//! let request = Request { method: "GET", url: "https://api.example/me", access_token: Some("token"), now: 1_800_000_000 };
//! let first = dpop::sign_proof(&client, &request, "id-1", None)?;
//! let second = dpop::sign_proof(&client, &request, "id-2", None)?;
//!
//! let rules = Rules { algorithms: &[Algorithm::ES256], max_age: 60, leeway: 5, allow_missing_ath: false };
//! let key = ProofKey::from_header_segment(dpop::header_segment(&first)?, rules.algorithms)?;
//! let proof = key.verify(&second, &request, &rules)?;
//! assert_eq!((Some(proof.jkt()), proof.jti()), (client.key_id(), "id-2"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod claims;
mod error;
mod key;
mod limits;
mod nonce;
mod sign;
mod target_uri;

pub use claims::Proof;
pub use error::DpopError;
pub use key::{ProofKey, header_segment};
pub use limits::{MAX_HEADER_BYTES, MAX_JTI_BYTES};
pub use nonce::NonceKey;
pub use sign::sign_proof;

use crate::jose::Algorithm;

const PROOF_TYPE: &str = "dpop+jwt";

/// The request that a proof is for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The HTTP method.
    pub method: &'a str,
    /// The absolute URL as the client sees it. Its query and fragment are ignored.
    pub url: &'a str,
    /// The access token sent with the proof, if any.
    pub access_token: Option<&'a str>,
    /// The time, in Unix seconds.
    pub now: i64,
}

/// The server's settings for validating proofs.
#[derive(Clone, Copy, Debug)]
pub struct Rules<'a> {
    /// The algorithms allowed. A symmetric one is refused even if listed.
    pub algorithms: &'a [Algorithm],
    /// For how many seconds after its `iat` a proof is good.
    pub max_age: u32,
    /// By how many seconds the client's clock may be wrong, either way.
    pub leeway: u32,
    /// Whether a proof sent with an access token may omit `ath`, which RFC 9449 forbids. An `ath`
    /// that is present must always match.
    pub allow_missing_ath: bool,
}

/// Verifies a proof, parsing its key each time. Cache a [`ProofKey`] to skip that work for a
/// returning client.
pub fn verify(proof: &str, request: &Request<'_>, rules: &Rules<'_>) -> Result<Proof, DpopError> {
    ProofKey::from_header_segment(header_segment(proof)?, rules.algorithms)?.verify(proof, request, rules)
}
