//! A mock WebAuthn authenticator for tests. It also does the browser's work of building the client
//! data, so its responses can be passed straight to `webauthn::Ceremony`.

use data_encoding::BASE64URL_NOPAD;
use sha2::{Digest, Sha256};

use super::{KeySigner, derive_from_seed, ed25519_key, key::Key, p256_key};
use crate::webauthn::signed_bytes;

const USER_PRESENT: u8 = 0x01;
const USER_VERIFIED: u8 = 0x04;
const HAS_CREDENTIAL: u8 = 0x40;
const ID_LEN: u8 = 32;

// Fragments of canonical CBOR. Each one ends where a variable value begins.
/// `{1: 2, 3: -7, -1: 1, -2: x`
const ES256_KEY_PREFIX: &[u8] = b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20";
/// `-3: y}`
const ES256_Y_PREFIX: &[u8] = b"\x22\x58\x20";
/// `{1: 1, 3: -8, -1: 6, -2: x}`
const EDDSA_KEY_PREFIX: &[u8] = b"\xa4\x01\x01\x03\x27\x20\x06\x21\x58\x20";
/// `{"fmt": "none", "attStmt": {}, "authData": data}`, for data of 24 to 255 bytes.
const NONE_ATTESTATION_PREFIX: &[u8] = b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58";

/// An authenticator that holds one credential and gives `none` attestation.
#[derive(Clone, Debug)]
pub struct Authenticator {
    signer: KeySigner,
    cose_key: Vec<u8>,
    id: [u8; ID_LEN as usize],
    /// Whether the authenticator claims to have checked a PIN or biometric. Defaults to true.
    pub user_verified: bool,
    /// The signature counter to report. Like a synced passkey's, it stays 0 unless the caller sets
    /// it.
    pub counter: u32,
}

/// The response of `navigator.credentials.create`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Registration {
    /// `clientDataJSON`.
    pub client_data_json: Vec<u8>,
    /// `attestationObject`.
    pub attestation_object: Vec<u8>,
}

/// The response of `navigator.credentials.get`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assertion {
    /// `clientDataJSON`.
    pub client_data_json: Vec<u8>,
    /// `authenticatorData`.
    pub authenticator_data: Vec<u8>,
    /// `signature`.
    pub signature: Vec<u8>,
}

impl Authenticator {
    /// The ES256 authenticator of `seed`.
    pub fn es256(seed: &[u8]) -> Self {
        let key = p256_key("webauthn es256", seed);
        let point = key.verifying_key().to_sec1_point(false);
        let (x, y) = point.as_bytes().get(1..).and_then(|both| both.split_at_checked(32)).unwrap_or_default();
        Self::new(Key::P256(key), [ES256_KEY_PREFIX, x, ES256_Y_PREFIX, y].concat())
    }

    /// The EdDSA authenticator of `seed`.
    pub fn eddsa(seed: &[u8]) -> Self {
        let key = ed25519_key("webauthn eddsa", seed);
        let cose_key = [EDDSA_KEY_PREFIX, key.verifying_key().as_bytes()].concat();
        Self::new(Key::Ed25519(key), cose_key)
    }

    fn new(key: Key, cose_key: Vec<u8>) -> Self {
        let id = derive_from_seed("webauthn id", &cose_key, |id| Some(*id));
        Self { signer: KeySigner(key), cose_key, id, user_verified: true, counter: 0 }
    }

    /// The ID of the authenticator's credential.
    pub fn credential_id(&self) -> &[u8] {
        &self.id
    }

    /// Answers a registration on a page of `origin`.
    pub fn create(&self, rp_id: &str, origin: &str, challenge: &[u8]) -> Registration {
        let (header, aaguid) = (self.authenticator_data(rp_id, HAS_CREDENTIAL), [0; 16]);
        let data = [header.as_slice(), &aaguid, &[0, ID_LEN], &self.id, &self.cose_key].concat();
        Registration {
            client_data_json: client_data("webauthn.create", origin, challenge),
            attestation_object: [NONE_ATTESTATION_PREFIX, &[data.len() as u8], &data].concat(),
        }
    }

    /// Answers a login on a page of `origin`.
    pub fn get(&self, rp_id: &str, origin: &str, challenge: &[u8]) -> Assertion {
        let client_data_json = client_data("webauthn.get", origin, challenge);
        let authenticator_data = self.authenticator_data(rp_id, 0);
        let signature = self.sign(&authenticator_data, &client_data_json);
        Assertion { client_data_json, authenticator_data, signature }
    }

    /// Signs arbitrary data as an assertion, so that a test can alter a response and still give it
    /// a valid signature.
    pub fn sign(&self, authenticator_data: &[u8], client_data_json: &[u8]) -> Vec<u8> {
        self.signer.sign(&signed_bytes(authenticator_data, client_data_json))
    }

    fn authenticator_data(&self, rp_id: &str, extra_flags: u8) -> Vec<u8> {
        let flags = USER_PRESENT | extra_flags | if self.user_verified { USER_VERIFIED } else { 0 };
        [Sha256::digest(rp_id).as_slice(), &[flags], &self.counter.to_be_bytes()].concat()
    }
}

fn client_data(ceremony_type: &str, origin: &str, challenge: &[u8]) -> Vec<u8> {
    let challenge = BASE64URL_NOPAD.encode(challenge);
    let json =
        serde_json::json!({ "type": ceremony_type, "challenge": challenge, "origin": origin, "crossOrigin": false });
    json.to_string().into_bytes()
}
