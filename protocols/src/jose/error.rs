//! The errors of parsing, verifying and signing tokens, and of loading keys.

use super::Algorithm;
use super::limits::{MAX_KEY_SET_BYTES, MAX_KEY_SET_KEYS, MAX_TOKEN_BYTES};

/// Why a token or key was rejected. The error never holds text from either, so it is safe to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JoseError {
    /// The token is over [`MAX_TOKEN_BYTES`].
    #[error("the token is longer than {MAX_TOKEN_BYTES} bytes")]
    TooLarge,
    /// The token is not in the compact form.
    #[error("the token is not three segments of unpadded base64url")]
    Malformed,
    /// The header is not a JSON object, has too many members, repeats one, or has one of the wrong
    /// type.
    #[error("the token's header is not a JSON object of distinct, well-formed members")]
    InvalidHeader,
    /// The header has `crit` or `b64`.
    #[error("the token's header has `crit` or `b64`, and no extension is supported")]
    UnsupportedExtension,
    /// `alg` is absent, `none` or unknown.
    #[error("the token's `alg` is missing or not supported")]
    UnsupportedAlgorithm,
    /// `alg` is not the algorithm that the key is pinned to.
    #[error("the token's `alg` is not the key's algorithm")]
    AlgorithmMismatch,
    /// The signature does not verify.
    #[error("the signature is wrong")]
    BadSignature,
    /// The secret is shorter than [`Algorithm::min_secret_bytes`].
    #[error("the secret is shorter than {minimum} bytes")]
    SecretTooShort {
        /// The shortest length allowed, in bytes.
        minimum: usize,
    },
    /// The key is damaged, or is of a type or curve that the algorithm does not use.
    #[error("the key is not a valid {0} key")]
    InvalidKey(Algorithm),
    /// The RSA modulus is too small or too large.
    #[error("an RSA key must have 2048 to 8192 bits")]
    RsaKeySize,
    /// The text is not PEM, or holds the wrong blocks.
    #[error("the PEM text {0}")]
    InvalidPem(&'static str),
    /// The named member of a JWK is absent or unreadable.
    #[error("the JWK's `{0}` is missing or not valid")]
    InvalidJwk(&'static str),
    /// The JWK's `use` or `key_ops` rules out signatures.
    #[error("the JWK is not meant for signatures")]
    NotForSignatures,
    /// The document is not a JWK set.
    #[error("the key set is not a JSON object with a `keys` array")]
    InvalidKeySet,
    /// The JWK set is too long for a [`KeySet`](super::KeySet), or has too many keys.
    #[error("the key set has more than {MAX_KEY_SET_BYTES} bytes or {MAX_KEY_SET_KEYS} keys")]
    KeySetTooLarge,
    /// The cryptographic library could not sign or generate a key. The input is not at fault.
    #[error("the cryptographic library failed")]
    Crypto,
}
