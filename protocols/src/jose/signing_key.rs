//! Loads or generates a secret or private key, and signs compact JWS with it. The engine uses
//! [`SigningKey`] to issue tokens and to publish the public key in its JWKS.

use std::fmt;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::{KeyRejected, Unspecified};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaEncoding, RsaKeyPair};
use base64_simd::URL_SAFE_NO_PAD;
use jsonwebtoken::EncodingKey;
use serde_json::{Value, json};

use super::algorithm::Primitive;
use super::header::Header;
use super::{Algorithm, JoseError, MAX_TOKEN_BYTES, VerifyingKey, library, thumbprint};
use crate::pem;

/// A validated secret or private key, pinned to one algorithm.
pub struct SigningKey {
    signer: Signer,
    verifying_key: VerifyingKey,
    public: Option<PublicJwk>,
    /// The default header in base64url, encoded once because it is the same for every token.
    header_segment: String,
}

/// The key that signs. `jsonwebtoken` signs with secrets. Private keys are held parsed, because
/// that library would parse and validate the key again for every signature.
enum Signer {
    Hmac(Algorithm, EncodingKey),
    Rsa(RsaKeyPair, &'static dyn RsaEncoding),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

/// The public half of a private key.
struct PublicJwk {
    /// Only the members that the key type requires, with no `kid`, `alg` or `use`.
    jwk: Value,
    thumbprint: String,
}

impl SigningKey {
    /// Prepares an HMAC secret of at least [`Algorithm::min_secret_bytes`].
    pub fn from_secret(algorithm: Algorithm, secret: &[u8]) -> Result<Self, JoseError> {
        // This checks the algorithm and the length. The library would take a secret of one byte.
        let verifying_key = VerifyingKey::from_secret(algorithm, secret)?;
        let key = EncodingKey::from_secret(secret).map_err(|_| JoseError::InvalidKey(algorithm))?;
        Ok(Self::new(Signer::Hmac(algorithm, key), verifying_key, None))
    }

    /// Reads one unencrypted `PRIVATE KEY`, `EC PRIVATE KEY` or `RSA PRIVATE KEY` block.
    pub fn from_pem(algorithm: Algorithm, text: &str) -> Result<Self, JoseError> {
        Self::from_block(algorithm, &pem::single_block(text).map_err(JoseError::InvalidPem)?)
    }

    /// Makes a private key for an asymmetric algorithm, as PKCS#8 PEM. An RSA key has 2048 bits.
    pub fn generate_pem(algorithm: Algorithm) -> Result<String, JoseError> {
        match algorithm.primitive() {
            Primitive::Hmac(_) => return Err(JoseError::InvalidKey(algorithm)),
            Primitive::Rsa(..) => RsaKeyPair::generate(KeySize::Rsa2048)
                .and_then(|pair| Ok(pem::encode("PRIVATE KEY", pair.as_der()?.as_ref()))),
            Primitive::Ecdsa(curve) => EcdsaKeyPair::generate(curve.signing)
                .and_then(|pair| Ok(pem::encode("PRIVATE KEY", pair.to_pkcs8v1()?.as_ref()))),
            Primitive::Ed25519 => {
                Ed25519KeyPair::generate().and_then(|pair| Ok(pem::encode("PRIVATE KEY", pair.to_pkcs8v1()?.as_ref())))
            }
        }
        .map_err(|_| JoseError::Crypto)
    }

    /// The only algorithm that this key signs with.
    pub fn algorithm(&self) -> Algorithm {
        self.verifying_key.algorithm()
    }

    /// The RFC 7638 thumbprint of the public key. A secret has no key ID, because publishing its
    /// hash would help an attacker to guess it.
    pub fn key_id(&self) -> Option<&str> {
        self.public.as_ref().map(|public| public.thumbprint.as_str())
    }

    /// The key that verifies this one's signatures.
    pub fn verifying_key(&self) -> VerifyingKey {
        self.verifying_key.clone()
    }

    /// The public key with `kid`, `alg` and `use`, ready for a JWKS. Returns `None` for a secret.
    pub fn public_jwk(&self) -> Option<Value> {
        let mut jwk = self.minimal_jwk()?.as_object()?.clone();
        let labels = [("kid", self.key_id()?), ("alg", self.algorithm().name()), ("use", "sig")];
        jwk.extend(labels.map(|(name, value)| (name.to_owned(), value.into())));
        Some(jwk.into())
    }

    /// Signs a compact JWS whose header has `alg`, `typ: "JWT"` and, if the key has one, `kid`.
    pub fn sign(&self, payload: &[u8]) -> Result<String, JoseError> {
        self.sign_segments(&self.header_segment, payload)
    }

    /// Signs with exactly this header. The header must name the key's `alg`, and must be one that
    /// [`Unverified::parse`](super::Unverified::parse) would accept.
    pub fn sign_with_header(&self, header: &Value, payload: &[u8]) -> Result<String, JoseError> {
        let json = header.to_string();
        if Header::from_json(json.as_bytes())?.algorithm != self.algorithm() {
            return Err(JoseError::AlgorithmMismatch);
        }
        self.sign_segments(&encode(json), payload)
    }

    /// The public key with only its required members, as a DPoP proof's header carries it.
    pub(crate) fn minimal_jwk(&self) -> Option<&Value> {
        self.public.as_ref().map(|public| &public.jwk)
    }

    fn new(signer: Signer, verifying_key: VerifyingKey, public: Option<PublicJwk>) -> Self {
        let algorithm = verifying_key.algorithm().name();
        let header = match &public {
            Some(public) => json!({"alg": algorithm, "typ": "JWT", "kid": public.thumbprint}),
            None => json!({"alg": algorithm, "typ": "JWT"}),
        };
        Self { signer, verifying_key, public, header_segment: encode(header.to_string()) }
    }

    /// Parses a private key, and derives its public JWK and verifying key.
    fn from_block(algorithm: Algorithm, block: &pem::Block<'_>) -> Result<Self, JoseError> {
        let invalid = JoseError::InvalidKey(algorithm);
        let (signer, jwk) = match (algorithm.primitive(), block.label) {
            (Primitive::Rsa(_, encoding), "PRIVATE KEY" | "RSA PRIVATE KEY") => {
                let read = if block.label == "PRIVATE KEY" { RsaKeyPair::from_pkcs8 } else { RsaKeyPair::from_der };
                let pair = read(&block.der).map_err(|error| rsa_key_error(algorithm, error))?;
                let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
                (Signer::Rsa(pair, encoding), json!({"kty": "RSA", "n": encode(n), "e": encode(e)}))
            }
            (Primitive::Ecdsa(curve), "PRIVATE KEY" | "EC PRIVATE KEY") => {
                let pair = EcdsaKeyPair::from_private_key_der(curve.signing, &block.der).map_err(|_| invalid)?;
                let (_format, point) = pair.public_key().as_ref().split_first().ok_or(invalid)?;
                let (x, y) = point.split_at_checked(curve.coordinate_bytes).ok_or(invalid)?;
                let jwk = json!({"kty": "EC", "crv": curve.name, "x": encode(x), "y": encode(y)});
                (Signer::Ecdsa(pair), jwk)
            }
            (Primitive::Ed25519, "PRIVATE KEY") => {
                let pair = Ed25519KeyPair::from_pkcs8(&block.der).map_err(|_| invalid)?;
                let jwk = json!({"kty": "OKP", "crv": "Ed25519", "x": encode(pair.public_key())});
                (Signer::Ed25519(pair), jwk)
            }
            (_, "PRIVATE KEY" | "EC PRIVATE KEY" | "RSA PRIVATE KEY") => return Err(invalid),
            _ => return Err(JoseError::InvalidPem("is not a PKCS#8, SEC1 or PKCS#1 private key")),
        };
        let verifying_key = VerifyingKey::from_jwk(algorithm, &jwk)?;
        Ok(Self::new(signer, verifying_key, Some(PublicJwk { thumbprint: thumbprint(&jwk)?, jwk })))
    }

    fn sign_segments(&self, header_segment: &str, payload: &[u8]) -> Result<String, JoseError> {
        let mut token = String::with_capacity(header_segment.len() + payload.len() * 4 / 3 + 96);
        token.extend([header_segment, "."]);
        URL_SAFE_NO_PAD.encode_append(payload, &mut token);
        let signature = self.signer.sign(token.as_bytes()).map_err(|_| JoseError::Crypto)?;
        token.push('.');
        URL_SAFE_NO_PAD.encode_append(signature, &mut token);
        // Do not issue a token that would be rejected as too large when the client presents it.
        if token.len() > MAX_TOKEN_BYTES {
            return Err(JoseError::TooLarge);
        }
        Ok(token)
    }
}

impl Signer {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Unspecified> {
        Ok(match self {
            Self::Hmac(algorithm, key) => library::sign(*algorithm, key, message).ok_or(Unspecified)?,
            Self::Rsa(pair, encoding) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(*encoding, &SystemRandom::new(), message, &mut signature)?;
                signature
            }
            Self::Ecdsa(pair) => pair.sign(&SystemRandom::new(), message)?.as_ref().to_vec(),
            Self::Ed25519(pair) => pair.try_sign(message)?.as_ref().to_vec(),
        })
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey")
            .field("algorithm", &self.algorithm())
            .field("key_id", &self.key_id())
            .finish_non_exhaustive()
    }
}

fn rsa_key_error(algorithm: Algorithm, error: KeyRejected) -> JoseError {
    match error.description_() {
        "TooSmall" | "TooLarge" => JoseError::RsaKeySize,
        _ => JoseError::InvalidKey(algorithm),
    }
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode_to_string(bytes)
}
