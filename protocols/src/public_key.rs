//! Public keys in SubjectPublicKeyInfo form, and verification of their signatures over arbitrary
//! bytes. The engine uses them for keys that users register, and `webauthn` for passkeys. Keys for
//! JWTs are in `jose` instead.

use std::{fmt, ops::RangeInclusive, sync::Arc};

use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_ASN1, ECDSA_P256K1_SHA256_ASN1, ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256,
    VerificationAlgorithm,
};
use data_encoding::BASE64;
use k256::pkcs8::EncodePublicKey;
use serde::{Deserialize, Serialize};
use x509_cert::{
    der::{
        Decode, Encode,
        asn1::{AnyRef, UintRef},
    },
    spki::{ObjectIdentifier, SubjectPublicKeyInfoRef},
};

use crate::pem;

/// The length of the longest PEM text, in bytes.
pub const MAX_PEM_LEN: usize = 4096;

const RSA_BITS: RangeInclusive<usize> = 2048..=8192;
const EC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const SECP256K1: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.10");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");

// The fixed DER bytes that precede the key in a SubjectPublicKeyInfo, for key types of fixed
// length.
pub(crate) const ED25519_SPKI_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
pub(crate) const P256_SPKI_PREFIX: &[u8] =
    b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

/// Why a key or a signature was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not exactly one `PUBLIC KEY` block.
    #[error("a public key is one PEM block labelled PUBLIC KEY, of at most {MAX_PEM_LEN} bytes")]
    NotPem,
    /// The encoding is broken, or the numbers in it are not a usable key.
    #[error("the public key is malformed")]
    Malformed,
    /// The key's type or curve, given by its object identifier, is not accepted.
    #[error("the key type {0} is not supported; use P-256, secp256k1, Ed25519 or RSA")]
    Unsupported(String),
    /// The RSA modulus has this many bits.
    #[error("the RSA key has {0} bits; use 2048 to 8192")]
    RsaSize(usize),
    /// The signature is malformed, by another key, or over another message.
    #[error("the signature is not this key's signature of this message")]
    WrongSignature,
}

/// The type of a key. The type alone decides how signatures are checked, so a client cannot choose
/// a weaker scheme.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// ECDSA on P-256 with SHA-256. Signatures are DER, and S may be high.
    P256,
    /// ECDSA on secp256k1 with SHA-256. Signatures are DER, and S may be high.
    Secp256k1,
    /// Plain Ed25519, checked strictly.
    Ed25519,
    /// RSA PKCS#1 v1.5 with SHA-256.
    Rsa,
}

/// A validated key, ready to verify signatures. The key is kept and serialized in one canonical
/// encoding, so two encodings of the same key compare equal.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PublicKey {
    algorithm: Algorithm,
    der: Vec<u8>,
    verifier: Arc<Verifier>,
}

/// The parsed key. Ed25519 uses ed25519-dalek for its strict verification, and the rest use aws-lc.
enum Verifier {
    Ed25519(Box<ed25519_dalek::VerifyingKey>),
    Other(ParsedPublicKey),
}

impl PublicKey {
    /// Reads a `PUBLIC KEY` block. Lines may have any length and either ending (RFC 7468, lax
    /// form).
    pub fn from_pem(text: &str) -> Result<Self, Error> {
        let block = Some(text).filter(|text| text.len() <= MAX_PEM_LEN).and_then(pem::exact_block);
        Self::from_der(&block.filter(|block| block.label == "PUBLIC KEY").ok_or(Error::NotPem)?.der)
    }

    /// Reads the DER of a SubjectPublicKeyInfo.
    pub fn from_der(der: &[u8]) -> Result<Self, Error> {
        let info = SubjectPublicKeyInfoRef::from_der(der).map_err(|_| Error::Malformed)?;
        let key = info.subject_public_key.as_bytes().ok_or(Error::Malformed)?;
        let parsed = |scheme: &'static dyn VerificationAlgorithm, der: Option<Vec<u8>>| {
            let verifier = ParsedPublicKey::new(scheme, der.as_ref()?).ok()?;
            Some((der?, Verifier::Other(verifier)))
        };
        let (algorithm, read) = match info.algorithm.oids().map_err(|_| Error::Malformed)? {
            (EC, Some(P256)) => {
                (Algorithm::P256, parsed(&ECDSA_P256_SHA256_ASN1, uncompressed(key, p256::PublicKey::from_sec1_bytes)))
            }
            (EC, Some(SECP256K1)) => {
                let der = uncompressed(key, k256::PublicKey::from_sec1_bytes);
                (Algorithm::Secp256k1, parsed(&ECDSA_P256K1_SHA256_ASN1, der))
            }
            (ED25519, None) => {
                // A weak key has small order, and anyone can forge signatures for it.
                let point = ed25519_dalek::VerifyingKey::try_from(key).ok().filter(|point| !point.is_weak());
                let der = [ED25519_SPKI_PREFIX, key].concat();
                (Algorithm::Ed25519, point.map(|point| (der, Verifier::Ed25519(Box::new(point)))))
            }
            (RSA, None) => match modulus_bits(key).ok_or(Error::Malformed)? {
                bits if RSA_BITS.contains(&bits) => {
                    // RFC 3279 section 2.3.1 requires NULL parameters, but some encoders omit them.
                    // Add them so that the key has one canonical encoding.
                    let mut info = info.clone();
                    info.algorithm.parameters = Some(AnyRef::NULL);
                    (Algorithm::Rsa, parsed(&RSA_PKCS1_2048_8192_SHA256, info.to_der().ok()))
                }
                bits => return Err(Error::RsaSize(bits)),
            },
            (EC, Some(other)) | (other, _) => return Err(Error::Unsupported(other.to_string())),
        };
        let (der, verifier) = read.ok_or(Error::Malformed)?;
        Ok(Self { algorithm, der, verifier: Arc::new(verifier) })
    }

    /// The key's type.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The key as a `PUBLIC KEY` block.
    pub fn to_pem(&self) -> String {
        pem::encode("PUBLIC KEY", &self.der)
    }

    /// Checks a signature of `message`, in the way that the key's [`Algorithm`] describes.
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), Error> {
        let valid = match &*self.verifier {
            Verifier::Ed25519(key) => ed25519_dalek::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify_strict(message, &signature).is_ok()),
            Verifier::Other(key) => key.verify_sig(message, signature).is_ok(),
        };
        if valid { Ok(()) } else { Err(Error::WrongSignature) }
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl Eq for PublicKey {}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PublicKey").field(&self.algorithm).field(&BASE64.encode(&self.der)).finish()
    }
}

impl TryFrom<String> for PublicKey {
    type Error = Error;

    fn try_from(pem: String) -> Result<Self, Error> {
        Self::from_pem(&pem)
    }
}

impl From<PublicKey> for String {
    fn from(key: PublicKey) -> Self {
        key.to_pem()
    }
}

/// Converts a compressed or uncompressed point (RFC 5480 section 2.2) to a SubjectPublicKeyInfo
/// with the uncompressed point. That section requires rejecting any other first byte.
fn uncompressed<K: EncodePublicKey, E>(point: &[u8], read: fn(&[u8]) -> Result<K, E>) -> Option<Vec<u8>> {
    let key = read(point).ok().filter(|_| matches!(point.first(), Some(2..=4)))?;
    Some(key.to_public_key_der().ok()?.into_vec())
}

fn modulus_bits(rsa_public_key: &[u8]) -> Option<usize> {
    let integers = Vec::<UintRef<'_>>::from_der(rsa_public_key).ok()?;
    let modulus = integers.first()?.as_bytes();
    Some(modulus.len() * 8 - modulus.first()?.leading_zeros() as usize)
}
