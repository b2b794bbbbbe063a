//! Compact JSON Web Signatures (RFC 7515) and their keys (RFC 7517, 7518, 7638, 8037). The engine
//! signs and verifies every JWT through this module, and `dpop` builds on it.
//!
//! Every key is validated when it is loaded and is pinned to one algorithm, so a token never
//! chooses how it is verified. Keys and URLs in a token's header (`jwk`, `jku`, `x5c`, `x5u`) are
//! ignored, because a forger could supply their own. The payload is returned as bytes, and the
//! caller checks the claims.
//!
//! `docs/standards.md` says which operations `jsonwebtoken` performs, and why it does not perform
//! the others.
//!
//! ```
//! use wicketgate_protocols::jose::{Algorithm, SigningKey, Unverified};
//!
//! let key = SigningKey::from_pem(Algorithm::ES256, &SigningKey::generate_pem(Algorithm::ES256)?)?;
//! let token = key.sign(br#"{"sub":"42"}"#)?;
//!
//! let token = Unverified::parse(&token)?;
//! assert_eq!(token.verify(&key.verifying_key())?.payload(), br#"{"sub":"42"}"#);
//! # Ok::<(), wicketgate_protocols::jose::JoseError>(())
//! ```

mod algorithm;
mod certificate;
mod error;
pub(crate) mod header;
pub(crate) mod jwk;
mod key_set;
mod library;
mod limits;
mod signing_key;
pub(crate) mod token;
mod verifying_key;

pub use algorithm::Algorithm;
pub use error::JoseError;
pub use jwk::thumbprint;
pub use key_set::KeySet;
pub use limits::MAX_TOKEN_BYTES;
pub use signing_key::SigningKey;
pub use token::{Unverified, Verified};
pub use verifying_key::VerifyingKey;
