//! The JWS signature algorithms that Wicketgate supports, and the cryptographic parameters that
//! `SigningKey` and `VerifyingKey` use for each.

use std::fmt;

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{self as lc, EcdsaSigningAlgorithm, EcdsaVerificationAlgorithm, RsaEncoding, RsaParameters};

/// A JWS signature algorithm (RFC 7518 section 3.1). `none` is deliberately missing, so an unsigned
/// token can never be accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// HMAC with SHA-256.
    HS256,
    /// HMAC with SHA-384.
    HS384,
    /// HMAC with SHA-512.
    HS512,
    /// RSASSA-PKCS1-v1_5 with SHA-256.
    RS256,
    /// RSASSA-PKCS1-v1_5 with SHA-384.
    RS384,
    /// RSASSA-PKCS1-v1_5 with SHA-512.
    RS512,
    /// RSASSA-PSS with SHA-256.
    PS256,
    /// RSASSA-PSS with SHA-384.
    PS384,
    /// RSASSA-PSS with SHA-512.
    PS512,
    /// ECDSA on P-256 with SHA-256.
    ES256,
    /// ECDSA on P-384 with SHA-384.
    ES384,
    /// ECDSA on P-521 with SHA-512.
    ES512,
    /// Ed25519 (RFC 8037).
    EdDSA,
}

/// An algorithm's family, with its aws-lc parameters. `Rsa` holds the parameters for verifying and
/// then the padding for signing.
pub(super) enum Primitive {
    Hmac(hmac::Algorithm),
    Rsa(&'static RsaParameters, &'static dyn RsaEncoding),
    Ecdsa(Curve),
    Ed25519,
}

/// An ECDSA curve. `name` is its `crv` value in a JWK.
pub(super) struct Curve {
    pub(super) name: &'static str,
    pub(super) coordinate_bytes: usize,
    pub(super) verification: &'static EcdsaVerificationAlgorithm,
    pub(super) signing: &'static EcdsaSigningAlgorithm,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: [Self; 13] = [
        Self::HS256,
        Self::HS384,
        Self::HS512,
        Self::RS256,
        Self::RS384,
        Self::RS512,
        Self::PS256,
        Self::PS384,
        Self::PS512,
        Self::ES256,
        Self::ES384,
        Self::ES512,
        Self::EdDSA,
    ];

    /// Reads an `alg` value, in its exact case. `Ed25519` (RFC 9864) is read as [`Self::EdDSA`].
    pub fn from_name(name: &str) -> Option<Self> {
        if name == "Ed25519" {
            return Some(Self::EdDSA);
        }
        Self::ALL.into_iter().find(|algorithm| algorithm.name() == name)
    }

    /// The `alg` value.
    pub const fn name(self) -> &'static str {
        match self {
            Self::HS256 => "HS256",
            Self::HS384 => "HS384",
            Self::HS512 => "HS512",
            Self::RS256 => "RS256",
            Self::RS384 => "RS384",
            Self::RS512 => "RS512",
            Self::PS256 => "PS256",
            Self::PS384 => "PS384",
            Self::PS512 => "PS512",
            Self::ES256 => "ES256",
            Self::ES384 => "ES384",
            Self::ES512 => "ES512",
            Self::EdDSA => "EdDSA",
        }
    }

    /// Whether one shared secret both signs and verifies.
    pub const fn is_symmetric(self) -> bool {
        self.min_secret_bytes() > 0
    }

    /// The shortest secret allowed, which is the size of the hash (RFC 7518 section 3.2). Returns 0
    /// for an asymmetric algorithm.
    pub const fn min_secret_bytes(self) -> usize {
        match self {
            Self::HS256 => 32,
            Self::HS384 => 48,
            Self::HS512 => 64,
            _ => 0,
        }
    }

    pub(super) fn primitive(self) -> Primitive {
        let ecdsa = |name, coordinate_bytes, verification, signing| {
            Primitive::Ecdsa(Curve { name, coordinate_bytes, verification, signing })
        };
        match self {
            Self::HS256 => Primitive::Hmac(hmac::HMAC_SHA256),
            Self::HS384 => Primitive::Hmac(hmac::HMAC_SHA384),
            Self::HS512 => Primitive::Hmac(hmac::HMAC_SHA512),
            Self::RS256 => Primitive::Rsa(&lc::RSA_PKCS1_2048_8192_SHA256, &lc::RSA_PKCS1_SHA256),
            Self::RS384 => Primitive::Rsa(&lc::RSA_PKCS1_2048_8192_SHA384, &lc::RSA_PKCS1_SHA384),
            Self::RS512 => Primitive::Rsa(&lc::RSA_PKCS1_2048_8192_SHA512, &lc::RSA_PKCS1_SHA512),
            Self::PS256 => Primitive::Rsa(&lc::RSA_PSS_2048_8192_SHA256, &lc::RSA_PSS_SHA256),
            Self::PS384 => Primitive::Rsa(&lc::RSA_PSS_2048_8192_SHA384, &lc::RSA_PSS_SHA384),
            Self::PS512 => Primitive::Rsa(&lc::RSA_PSS_2048_8192_SHA512, &lc::RSA_PSS_SHA512),
            Self::ES256 => ecdsa("P-256", 32, &lc::ECDSA_P256_SHA256_FIXED, &lc::ECDSA_P256_SHA256_FIXED_SIGNING),
            Self::ES384 => ecdsa("P-384", 48, &lc::ECDSA_P384_SHA384_FIXED, &lc::ECDSA_P384_SHA384_FIXED_SIGNING),
            Self::ES512 => ecdsa("P-521", 66, &lc::ECDSA_P521_SHA512_FIXED, &lc::ECDSA_P521_SHA512_FIXED_SIGNING),
            Self::EdDSA => Primitive::Ed25519,
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
