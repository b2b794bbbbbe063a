//! The calls into the `jsonwebtoken` crate, which `SigningKey` and `VerifyingKey` use for the
//! algorithms that `docs/standards.md` lists.
//!
//! Both calls name the library's aws-lc provider. Its usual entry points (`encode`, `decode`,
//! `crypto::sign` and `crypto::verify`) look up a process-wide provider instead, and panic if none
//! is installed and an embedder's build enables both of the library's back ends.
//!
//! The library's signers and verifiers are neither `Send` nor `Sync`, so a key that threads share
//! cannot hold one. Each call makes a new one.

use jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER;
use jsonwebtoken::{DecodingKey, EncodingKey};

use super::Algorithm;

/// Signs `message`. Returns `None` if the library fails or lacks the algorithm.
pub(super) fn sign(algorithm: Algorithm, key: &EncodingKey, message: &[u8]) -> Option<Vec<u8>> {
    let signer = (DEFAULT_PROVIDER.signer_factory)(&algorithm.name().parse().ok()?, key).ok()?;
    signer.try_sign(message).ok()
}

/// Whether `signature` is the key's signature of `message`. Any failure counts as "no".
pub(super) fn verify(algorithm: Algorithm, key: &DecodingKey, message: &[u8], signature: &[u8]) -> bool {
    let verifier = algorithm.name().parse().and_then(|algorithm| (DEFAULT_PROVIDER.verifier_factory)(&algorithm, key));
    verifier.is_ok_and(|verifier| verifier.verify(message, &signature.to_vec()).is_ok())
}
