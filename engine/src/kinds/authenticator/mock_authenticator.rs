//! The test-only steps of the `authenticator` kind, which act as a client's key or passkey. Keys
//! are derived from a seed, so a test can use the same one again.

use data_encoding::BASE64URL_NOPAD;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Constant, Failure, Field, StepSpec, Type};
use wicketgate_protocols::signers::{Authenticator, KeySigner};

use super::{Authenticators, encoding};
use crate::support::{optional_string, string};

pub(super) fn steps() -> [StepSpec; 2] {
    let algorithm = |default: &str, others: &[&str]| {
        Field::new("algorithm", Type::one_of([default].iter().chain(others).copied())).or(default.into())
    };
    let key = [
        string("seed"),
        algorithm("P-256", &["secp256k1", "Ed25519"]),
        string("message").or("".into()),
        encoding::field(),
    ];
    let signed = [string("public_key"), Field::new("private_key", Type::Secret), string("signature")];
    let passkey = [
        string("seed"),
        string("challenge"),
        algorithm("ES256", &["EdDSA"]),
        optional_string("origin"),
        optional_string("rp_id"),
        Field::new("user_verified", Type::Bool).or(Constant::Bool(true)),
        Field::new("counter", Type::Int).or(Constant::Int(0)),
    ];
    let responses = [
        Field::new("created", Type::object(["id", "client_data", "attestation"].map(string))),
        Field::new("answer", Type::object(["id", "client_data", "authenticator_data", "signature"].map(string))),
    ];
    let (key_doc, passkey_doc) = (
        "Gives the key pair of a seed, as PEM, and its signature of `message`.",
        "Returns a mock passkey's registration and authentication responses to a challenge's text.",
    );
    [
        StepSpec::new("imitate_key", key_doc, key, Type::object(signed)).test_only(),
        StepSpec::new("imitate_passkey", passkey_doc, passkey, Type::object(responses)).test_only(),
    ]
}

/// Runs the `imitate_key` step.
pub(super) fn key(arguments: &Value) -> Result<Value, Failure> {
    let seed = arguments.text("seed")?.as_bytes();
    let signer = match arguments.text("algorithm")? {
        "secp256k1" => KeySigner::secp256k1(seed),
        "Ed25519" => KeySigner::ed25519(seed),
        _ => KeySigner::p256(seed),
    };
    let key_pair = signer.public_key().and_then(|public| Ok((public, signer.private_key_pem()?)));
    let (public, private) = key_pair.map_err(|error| Failure::internal(error.to_string()))?;
    let signature = encoding::of(arguments).encode(&signer.sign(arguments.text("message")?.as_bytes()));
    Ok(Value::object([
        ("public_key", public.to_pem().into()),
        ("private_key", Value::secret(secrecy::ExposeSecret::expose_secret(&private))),
        ("signature", signature.into()),
    ]))
}

impl Authenticators {
    pub(super) fn imitate_passkey(&self, arguments: &Value) -> Result<Value, Failure> {
        let (seed, challenge) = (arguments.text("seed")?.as_bytes(), arguments.text("challenge")?.as_bytes());
        let is_eddsa = arguments.text("algorithm")? == "EdDSA";
        let mut device = if is_eddsa { Authenticator::eddsa(seed) } else { Authenticator::es256(seed) };
        device.user_verified = arguments.get("user_verified").is_true();
        let counter = arguments.get("counter").as_int().and_then(|counter| counter.try_into().ok());
        device.counter = counter.ok_or_else(|| Failure::bad_argument("counter", "must fit 32 bits"))?;
        let rp_id = arguments.get("rp_id").as_str().or(self.rp_id.as_deref()).unwrap_or_default();
        let origin = arguments.get("origin").as_str().or(self.origins.first().map(String::as_str)).unwrap_or_default();
        let (created, answer) = (device.create(rp_id, origin, challenge), device.get(rp_id, origin, challenge));
        let response = |parts: &[(&str, &[u8])]| {
            let parts = [("id", device.credential_id())].into_iter().chain(parts.iter().copied());
            Value::object(parts.map(|(name, bytes)| (name, BASE64URL_NOPAD.encode(bytes).into())))
        };
        let created =
            response(&[("client_data", &created.client_data_json), ("attestation", &created.attestation_object)]);
        let answer = response(&[
            ("client_data", &answer.client_data_json),
            ("authenticator_data", &answer.authenticator_data),
            ("signature", &answer.signature),
        ]);
        Ok(Value::object([("created", created), ("answer", answer)]))
    }
}
