//! Loads a secret, a PEM public key or a JWK, and verifies JWS signatures with it.
//! `Unverified::verify` and DPoP call [`VerifyingKey`] once they have checked the token's `alg`.

use std::fmt;
use std::sync::Arc;

use ::hmac::{Hmac, KeyInit, Mac};
use aws_lc_rs::hmac;
use aws_lc_rs::rsa::{self, PublicKeyComponents};
use aws_lc_rs::signature::{ED25519, ParsedPublicKey, RsaParameters, VerificationAlgorithm};
use jsonwebtoken::DecodingKey;
use secrecy::zeroize::Zeroizing;
use serde_json::Value;
use sha2::Sha256;

use super::algorithm::Primitive;
use super::{Algorithm, JoseError, certificate, jwk, library};
use crate::pem;

/// A validated key, pinned to one algorithm. Clones share the key material.
#[derive(Clone)]
pub struct VerifyingKey {
    algorithm: Algorithm,
    material: KeyMaterial,
}

/// The key in the form that its verifier needs. `docs/standards.md` has the measurements behind
/// each choice.
#[derive(Clone)]
enum KeyMaterial {
    /// HS256 uses RustCrypto. aws-lc copies and wipes a context of over a kilobyte for each tag,
    /// which doubles the cost of verifying a short token.
    Hs256(Arc<Hmac<Sha256>>),
    /// HS384 and HS512, with the HMAC key set up once.
    Hmac(Arc<hmac::Key>),
    /// ES384 and EdDSA, which `jsonwebtoken` verifies.
    Library(Arc<DecodingKey>),
    /// ES512, which `jsonwebtoken` lacks, and RSA and ES256, which are slower there because the key
    /// is parsed again for each signature.
    Parsed(Arc<ParsedPublicKey>),
}

impl VerifyingKey {
    /// Prepares an HMAC secret of at least [`Algorithm::min_secret_bytes`].
    pub fn from_secret(algorithm: Algorithm, secret: &[u8]) -> Result<Self, JoseError> {
        let Primitive::Hmac(hash) = algorithm.primitive() else {
            return Err(JoseError::InvalidKey(algorithm));
        };
        // RFC 7518 section 3.2. Anyone who holds one token can guess a short secret offline.
        let minimum = algorithm.min_secret_bytes();
        if secret.len() < minimum {
            return Err(JoseError::SecretTooShort { minimum });
        }
        let material = match (algorithm, Hmac::new_from_slice(secret)) {
            (Algorithm::HS256, Ok(prepared)) => KeyMaterial::Hs256(Arc::new(prepared)),
            _ => KeyMaterial::Hmac(Arc::new(hmac::Key::new(hash, secret))),
        };
        Ok(Self { algorithm, material })
    }

    /// Reads one `PUBLIC KEY`, `RSA PUBLIC KEY` or `CERTIFICATE` block.
    ///
    /// A certificate is only a container for its key: its dates and issuer are not checked.
    pub fn from_pem(algorithm: Algorithm, text: &str) -> Result<Self, JoseError> {
        let block = pem::single_block(text).map_err(JoseError::InvalidPem)?;
        let der = match block.label {
            "PUBLIC KEY" | "RSA PUBLIC KEY" => &block.der,
            "CERTIFICATE" => {
                certificate::public_key(&block.der).ok_or(JoseError::InvalidPem("has a damaged certificate"))?
            }
            _ => return Err(JoseError::InvalidPem("is not a public key or certificate")),
        };
        Self::from_public_bytes(algorithm, der)
    }

    /// Reads a JWK whose `use`, `key_ops` and `alg`, where present, allow verifying with
    /// `algorithm`.
    pub fn from_jwk(algorithm: Algorithm, jwk: &Value) -> Result<Self, JoseError> {
        jwk::check_purpose(jwk, algorithm)?;
        match (algorithm.primitive(), jwk::text(jwk, "kty")?) {
            (Primitive::Hmac(_), "oct") => Self::from_secret(algorithm, &Zeroizing::new(jwk::bytes(jwk, "k")?)),
            (Primitive::Rsa(parameters, _), "RSA") => {
                let components = PublicKeyComponents { n: jwk::integer(jwk, "n")?, e: jwk::integer(jwk, "e")? };
                Self::from_rsa(algorithm, parameters, &components)
            }
            (Primitive::Ecdsa(curve), "EC") if jwk::text(jwk, "crv")? == curve.name => {
                const UNCOMPRESSED: u8 = 4;
                let x = jwk::sized_bytes(jwk, "x", curve.coordinate_bytes)?;
                let y = jwk::sized_bytes(jwk, "y", curve.coordinate_bytes)?;
                Self::from_public_bytes(algorithm, &[[UNCOMPRESSED].as_slice(), &x, &y].concat())
            }
            (Primitive::Ed25519, "OKP") if jwk::text(jwk, "crv")? == "Ed25519" => {
                Self::from_public_bytes(algorithm, &jwk::sized_bytes(jwk, "x", 32)?)
            }
            _ => Err(JoseError::InvalidKey(algorithm)),
        }
    }

    /// The only algorithm that this key verifies.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// Verifies a raw signature. Both HMAC implementations compare tags in constant time.
    pub(super) fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), JoseError> {
        let is_valid = match &self.material {
            KeyMaterial::Hs256(key) => Hmac::clone(key).chain_update(message).verify_slice(signature).is_ok(),
            KeyMaterial::Hmac(key) => hmac::verify(key, message, signature).is_ok(),
            KeyMaterial::Library(key) => library::verify(self.algorithm, key, message, signature),
            KeyMaterial::Parsed(key) => key.verify_sig(message, signature).is_ok(),
        };
        if is_valid { Ok(()) } else { Err(JoseError::BadSignature) }
    }

    /// Reads a SubjectPublicKeyInfo, or the raw key that one would contain.
    fn from_public_bytes(algorithm: Algorithm, bytes: &[u8]) -> Result<Self, JoseError> {
        let invalid = JoseError::InvalidKey(algorithm);
        let verification: &'static dyn VerificationAlgorithm = match algorithm.primitive() {
            Primitive::Hmac(_) => return Err(invalid),
            Primitive::Rsa(parameters, _) => {
                let key = rsa::PublicKey::from_der(bytes).map_err(|_| invalid)?;
                return Self::from_rsa(algorithm, parameters, &PublicKeyComponents::from(&key));
            }
            Primitive::Ecdsa(curve) => curve.verification,
            Primitive::Ed25519 => &ED25519,
        };
        // `jsonwebtoken` takes any bytes as a key. Parsing here rejects a key of the wrong type, or
        // a point that is not on the curve, when it is loaded rather than at every verification.
        let parsed = ParsedPublicKey::new(verification, bytes).map_err(|_| invalid)?;
        let material = match algorithm {
            Algorithm::ES384 => KeyMaterial::Library(Arc::new(DecodingKey::from_ec_der(bytes))),
            Algorithm::EdDSA => KeyMaterial::Library(Arc::new(DecodingKey::from_ed_der(bytes))),
            _ => KeyMaterial::Parsed(Arc::new(parsed)),
        };
        Ok(Self { algorithm, material })
    }

    fn from_rsa(
        algorithm: Algorithm,
        parameters: &'static RsaParameters,
        components: &PublicKeyComponents<Vec<u8>>,
    ) -> Result<Self, JoseError> {
        // RFC 7518 section 3.3 requires at least 2048 bits, and the upper limit bounds the cost of
        // verifying with a client's key. aws-lc checks the size only when verifying, where a weak
        // key would be reported as a wrong signature.
        let unused_bits = components.n.first().map_or(0, |byte| byte.leading_zeros() as usize);
        if !(2048..=8192).contains(&(components.n.len() * 8 - unused_bits)) {
            return Err(JoseError::RsaKeySize);
        }
        let key = components.to_parsed_public_key(parameters).map_err(|_| JoseError::InvalidKey(algorithm))?;
        Ok(Self { algorithm, material: KeyMaterial::Parsed(Arc::new(key)) })
    }
}

impl fmt::Debug for VerifyingKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VerifyingKey").field("algorithm", &self.algorithm).finish_non_exhaustive()
    }
}
