//! Signs and verifies compact JWS tokens for the `jwt`, `dpop` and `schemes` targets. It calls only
//! the raw signature functions of `jsonwebtoken`, so a target can sign a malformed header or
//! payload and the oracle does not depend on the product's JWS parser.

use std::sync::LazyLock;

use data_encoding::{BASE64, BASE64URL_NOPAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, crypto};
use secrecy::ExposeSecret;
use serde_json::Value as Json;
use wicketgate_protocols::jose::{self, SigningKey};
use wicketgate_protocols::signers::KeySigner;

use crate::harness::KEY;
use crate::input::FuzzInput;
use crate::json::Members;

/// A fixed signing key, in the forms that the policy, the token and the oracle each need.
pub(crate) struct Key {
    /// The algorithm's JOSE name, such as `ES256`.
    pub name: &'static str,
    pub algorithm: Algorithm,
    /// The HMAC secret, or the private key in PEM.
    pub secret: String,
    /// The public key as a JWK, or `null` for the HMAC key.
    pub jwk: Json,
    pub decoding: DecodingKey,
    encoding: EncodingKey,
}

/// The ES256, EdDSA and HS256 keys, in that order.
pub(crate) static KEYS: LazyLock<[Key; 3]> = LazyLock::new(|| {
    let shared = Key {
        name: "HS256",
        algorithm: Algorithm::HS256,
        secret: KEY.to_owned(),
        jwk: Json::Null,
        decoding: DecodingKey::from_secret(KEY.as_bytes()).unwrap(),
        encoding: EncodingKey::from_secret(KEY.as_bytes()).unwrap(),
    };
    let es256 = Key::pair("ES256", &KeySigner::p256(b"jws"), EncodingKey::from_ec_der);
    [es256, Key::pair("EdDSA", &KeySigner::ed25519(b"jws"), EncodingKey::from_ed_der), shared]
});

impl Key {
    fn pair(name: &'static str, signer: &KeySigner, from_der: fn(&[u8]) -> EncodingKey) -> Self {
        let secret = signer.private_key_pem().unwrap().expose_secret().to_owned();
        let der: String = secret.lines().filter(|line| !line.starts_with('-')).collect();
        let ours = SigningKey::from_pem(jose::Algorithm::from_name(name).unwrap(), &secret).unwrap();
        let jwk = ours.public_jwk().unwrap();
        let decoding = DecodingKey::from_jwk(&serde_json::from_value(jwk.clone()).unwrap()).unwrap();
        let encoding = from_der(&BASE64.decode(der.as_bytes()).unwrap());
        Self { name, algorithm: name.parse().unwrap(), secret, jwk, decoding, encoding }
    }

    /// Signs any header and payload. `input` then decides whether to corrupt the token.
    pub(crate) fn sign(&self, header: &[u8], payload: &[u8], input: &mut FuzzInput<'_>) -> String {
        let message = format!("{}.{}", BASE64URL_NOPAD.encode(header), BASE64URL_NOPAD.encode(payload));
        let token = format!("{message}.{}", crypto::sign(message.as_bytes(), &self.encoding, self.algorithm).unwrap());
        input.corrupt(token.as_bytes()).into_iter().filter(u8::is_ascii_graphic).map(char::from).collect()
    }

    /// Returns the header and claims of a token that this key signed. Returns `None` if the header
    /// breaks RFC 7515 section 4, uses `crit` or `b64`, or has more than 32 members.
    pub(crate) fn open(&self, token: &str) -> Option<(Members, Members)> {
        let [header, payload, signature] = token.split('.').collect::<Vec<_>>()[..] else { return None };
        let message = format!("{header}.{payload}");
        crypto::verify(signature, message.as_bytes(), &self.decoding, self.algorithm).ok().filter(|good| *good)?;
        let header = Members::decode(header)?;
        let [alg, typ, kid, crit, b64] = header.values(["alg", "typ", "kid", "crit", "b64"])?;
        let is_valid = alg? == self.name
            && [typ, kid].iter().flatten().all(Json::is_string)
            && crit.or(b64).is_none()
            && !header.repeats_a_name()
            && header.names().count() <= 32;
        is_valid.then_some((header, Members::decode(payload)?))
    }
}
