//! Tests parsing a JWKS and selecting keys from it.

use serde_json::{Value, json};
use wicketgate_protocols::jose::Algorithm::*;
use wicketgate_protocols::jose::{Algorithm, JoseError, KeySet};

use super::{SECRET, encode, fresh_key, signing_key, verify};

fn with(mut jwk: Value, name: &str, value: impl Into<Value>) -> Value {
    jwk[name] = value.into();
    jwk
}

fn jwk(algorithm: Algorithm) -> Value {
    signing_key(algorithm).public_jwk().unwrap()
}

fn parse(keys: &[Value], allowed: &[Algorithm]) -> Result<KeySet, JoseError> {
    KeySet::parse(json!({"keys": keys}).to_string().as_bytes(), allowed)
}

#[test]
fn an_unusable_key_is_skipped_and_the_rest_kept() {
    for unusable in [
        with(jwk(ES256), "use", "enc"),
        with(jwk(ES256), "key_ops", json!(["encrypt"])),
        with(jwk(ES256), "key_ops", "verify"),
        with(jwk(ES256), "kty", "AKP"),
        with(jwk(ES256), "kid", 7),
        with(jwk(ES256), "d", encode([1; 32])),
        with(jwk(ES256), "alg", "RS256"),
        with(jwk(RS256), "alg", "RSA-OAEP"),
        with(jwk(RS256), "n", encode([255; 128])),
        jwk(PS256),
        json!({"kty": "oct", "k": encode(SECRET)}),
        json!("key"),
    ] {
        let usable = with(jwk(ES256), "key_ops", json!(["verify"]));
        let set = parse(&[unusable.clone(), usable], &[HS256, RS256, ES256]).unwrap();
        assert_eq!((set.len(), set.skipped()), (1, 1), "{unusable}");
    }
}

#[test]
fn candidates_match_the_id_and_algorithm() {
    let second = fresh_key(ES256);
    let keys = [
        with(jwk(ES256), "kid", "shared"),
        with(second.public_jwk().unwrap(), "kid", "shared"),
        with(with(jwk(RS256), "kid", "shared"), "alg", Value::Null),
        with(jwk(ES256), "kid", Value::Null),
    ];
    let set = parse(&keys, &[ES256, RS256, PS256]).unwrap();
    assert_eq!([ES256, RS256, PS256, RS384].map(|each| set.candidates(Some("shared"), each).count()), [2, 1, 1, 0]);
    assert_eq!([None, Some("other")].map(|id| set.candidates(id, ES256).count()), [3, 0]);

    let token = second.sign(b"x").unwrap();
    let verdicts: Vec<_> = set.candidates(Some("shared"), ES256).map(|key| verify(&token, key).is_ok()).collect();
    assert_eq!(verdicts, [false, true]);
}

#[test]
fn the_document_is_checked_and_bounded() {
    for document in ["", "<html>", "{}", "[[]]", r#"{"keys":{}}"#] {
        assert_eq!(KeySet::parse(document.as_bytes(), &[ES256]).err(), Some(JoseError::InvalidKeySet));
    }
    assert!(parse(&[], &[ES256]).unwrap().is_empty());
    let keys = vec![jwk(ES256); KeySet::MAX_KEYS + 1];
    assert_eq!(parse(&keys[1..], &[ES256]).unwrap().len(), KeySet::MAX_KEYS);
    assert_eq!(parse(&keys, &[ES256]).err(), Some(JoseError::KeySetTooLarge));
    assert_eq!(parse(&["x".repeat(KeySet::MAX_BYTES).into()], &[ES256]).err(), Some(JoseError::KeySetTooLarge));
}
