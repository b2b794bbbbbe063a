//! Tests of JOSE, and the keys and helpers that they share.

#![cfg(test)]

mod differential;
mod key_sets;
mod keys;
mod known_answers;
mod tokens;
pub(crate) mod vectors;

use base64_simd::URL_SAFE_NO_PAD;
use wicketgate_protocols::jose::{Algorithm, JoseError, SigningKey, Unverified, VerifyingKey};

pub(crate) const SECRET: &[u8; 64] = b"0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

pub(crate) fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode_to_string(bytes)
}

pub(crate) fn signing_key(algorithm: Algorithm) -> SigningKey {
    if algorithm.is_symmetric() {
        SigningKey::from_secret(algorithm, SECRET).unwrap()
    } else {
        SigningKey::from_pem(algorithm, &pem_for(algorithm, "pkcs8")).unwrap()
    }
}

pub(crate) fn fresh_key(algorithm: Algorithm) -> SigningKey {
    SigningKey::from_pem(algorithm, &SigningKey::generate_pem(algorithm).unwrap()).unwrap()
}

pub(crate) fn asymmetric() -> impl Iterator<Item = Algorithm> {
    Algorithm::ALL.into_iter().filter(|algorithm| !algorithm.is_symmetric())
}

fn pem(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/it/jose/keys/{name}.pem", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn key_name(algorithm: Algorithm) -> &'static str {
    match algorithm {
        Algorithm::ES256 => "p256",
        Algorithm::ES384 => "p384",
        Algorithm::ES512 => "p521",
        Algorithm::EdDSA => "ed25519",
        _ if algorithm.is_symmetric() => "secret",
        _ => "rsa",
    }
}

fn pem_for(algorithm: Algorithm, format: &str) -> String {
    pem(&format!("{}.{format}", key_name(algorithm)))
}

fn verify(token: &str, key: &VerifyingKey) -> Result<Vec<u8>, JoseError> {
    Ok(Unverified::parse(token)?.verify(key)?.payload().to_vec())
}
