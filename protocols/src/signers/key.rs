//! A mock client that holds the private key of a [`PublicKey`], derived from a seed, for tests.

use k256::pkcs8::{EncodePrivateKey, EncodePublicKey};
use secrecy::SecretString;

use super::{ed25519_key, p256_key, secp256k1_key};
use crate::pem;
use crate::public_key::{ED25519_SPKI_PREFIX, Error, PublicKey};

/// The fixed DER bytes that precede the 32 secret bytes in an Ed25519 PKCS#8 key (RFC 8410).
const ED25519_PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// A private key whose signatures [`PublicKey::verify`] accepts. RSA is not offered, because
/// generating its primes from a seed would be too slow.
#[derive(Clone, Debug)]
pub struct KeySigner(pub(super) Key);

#[derive(Clone, Debug)]
pub(super) enum Key {
    P256(p256::ecdsa::SigningKey),
    Secp256k1(k256::ecdsa::SigningKey),
    Ed25519(ed25519_dalek::SigningKey),
}

impl KeySigner {
    /// The P-256 key of `seed`.
    pub fn p256(seed: &[u8]) -> Self {
        Self(Key::P256(p256_key("key p256", seed)))
    }

    /// The secp256k1 key of `seed`.
    pub fn secp256k1(seed: &[u8]) -> Self {
        Self(Key::Secp256k1(secp256k1_key("key secp256k1", seed)))
    }

    /// The Ed25519 key of `seed`.
    pub fn ed25519(seed: &[u8]) -> Self {
        Self(Key::Ed25519(ed25519_key("key ed25519", seed)))
    }

    /// Returns the public key. Every seed gives a valid key, so an error means that encoding
    /// failed.
    pub fn public_key(&self) -> Result<PublicKey, Error> {
        let der = match &self.0 {
            Key::P256(key) => p256::PublicKey::from(key.verifying_key()).to_public_key_der(),
            Key::Secp256k1(key) => k256::PublicKey::from(key.verifying_key()).to_public_key_der(),
            Key::Ed25519(key) => {
                return PublicKey::from_der(&[ED25519_SPKI_PREFIX, key.verifying_key().as_bytes()].concat());
            }
        };
        PublicKey::from_der(der.map_err(|_| Error::Malformed)?.as_bytes())
    }

    /// Returns the private key as PKCS#8 PEM, for a client in another process. An error means that
    /// encoding failed.
    pub fn private_key_pem(&self) -> Result<SecretString, Error> {
        let pem = |der: &[u8]| SecretString::from(pem::encode("PRIVATE KEY", der));
        let der = match &self.0 {
            Key::P256(key) => p256::SecretKey::from(key).to_pkcs8_der(),
            Key::Secp256k1(key) => k256::SecretKey::from(key).to_pkcs8_der(),
            Key::Ed25519(key) => return Ok(pem(&[ED25519_PKCS8_PREFIX, key.as_bytes()].concat())),
        };
        Ok(pem(der.map_err(|_| Error::Malformed)?.as_bytes()))
    }

    /// Signs `message`.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        match &self.0 {
            Key::P256(key) => key.sign_recoverable(message).0.to_der().as_bytes().to_vec(),
            Key::Secp256k1(key) => key.sign_recoverable(message).0.to_der().as_bytes().to_vec(),
            Key::Ed25519(key) => ed25519_dalek::Signer::sign(key, message).to_bytes().to_vec(),
        }
    }
}
