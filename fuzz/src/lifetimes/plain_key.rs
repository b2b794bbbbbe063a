//! An Ed25519 key that answers an `authenticator`'s challenges.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use data_encoding::{BASE64, BASE64URL_NOPAD};

/// What precedes the key in a SubjectPublicKeyInfo (RFC 8410 section 4).
const KEY_INFO_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

pub(super) struct PlainKey(Ed25519KeyPair);

impl PlainKey {
    pub(super) fn new(seed: usize) -> Self {
        Self(Ed25519KeyPair::from_seed_unchecked(&[seed as u8; 32]).unwrap())
    }

    pub(super) fn public_pem(&self) -> String {
        let encoded = BASE64.encode(&[KEY_INFO_PREFIX, self.0.public_key().as_ref()].concat());
        format!("-----BEGIN PUBLIC KEY-----\n{encoded}\n-----END PUBLIC KEY-----\n")
    }

    pub(super) fn sign(&self, message: &str) -> String {
        BASE64URL_NOPAD.encode(self.0.sign(message.as_bytes()).as_ref())
    }
}
