//! Tests parsing and verifying compact JWS, including the known ways to forge one.

use aws_lc_rs::hmac;
use serde_json::json;
use wicketgate_protocols::jose::JoseError::*;
use wicketgate_protocols::jose::{Algorithm, JoseError, MAX_TOKEN_BYTES, SigningKey, Unverified};

use super::{SECRET, encode, fresh_key, pem, signing_key, verify};

/// Gives any text a valid signature and verifies the result, so that a failure is never caused by
/// the signature.
fn verdict(signing_input: &str) -> Result<Vec<u8>, JoseError> {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, SECRET), signing_input.as_bytes());
    verify(&format!("{signing_input}.{}", encode(tag)), &signing_key(Algorithm::HS256).verifying_key())
}

fn header_verdict(header: impl AsRef<[u8]>) -> Result<Vec<u8>, JoseError> {
    verdict(&format!("{}.e30", encode(header)))
}

#[test]
fn a_key_verifies_only_its_own_algorithm() {
    let keys = Algorithm::ALL.map(signing_key);
    for signer in &keys {
        let token = signer.sign(b"x").unwrap();
        for key in &keys {
            let expected = if key.algorithm() == signer.algorithm() { Ok(b"x".into()) } else { Err(AlgorithmMismatch) };
            assert_eq!(verify(&token, &key.verifying_key()), expected);
        }
        let unsigned = format!("{}.", token.rsplit_once('.').unwrap().0);
        assert_eq!(verify(&unsigned, &signer.verifying_key()), Err(BadSignature));
    }
}

#[test]
fn a_public_key_used_as_a_secret_forges_nothing() {
    let forger = SigningKey::from_secret(Algorithm::HS256, pem("rsa.spki").as_bytes()).unwrap();
    let key = signing_key(Algorithm::RS256).verifying_key();
    assert_eq!(verify(&forger.sign(b"{}").unwrap(), &key), Err(AlgorithmMismatch));
}

#[test]
fn a_key_in_the_header_is_ignored() {
    let forger = fresh_key(Algorithm::ES256);
    let token = forger.sign_with_header(&json!({"alg": "ES256", "jwk": forger.public_jwk()}), b"{}").unwrap();
    assert_eq!(verify(&token, &signing_key(Algorithm::ES256).verifying_key()), Err(BadSignature));
}

#[test]
fn bad_headers_are_refused() {
    let many: String = (0..32).map(|n| format!(r#","m{n}":0"#)).collect();
    for (header, error) in [
        (r#"{"alg":"none"}"#, UnsupportedAlgorithm),
        (r#"{"alg":"hs256"}"#, UnsupportedAlgorithm),
        (r#"{"alg":"ES256K"}"#, UnsupportedAlgorithm),
        ("{}", UnsupportedAlgorithm),
        (r#"{"alg":"HS256","crit":[]}"#, UnsupportedExtension),
        (r#"{"alg":"HS256","cri\u0074":null}"#, UnsupportedExtension),
        (r#"{"alg":"HS256","b64":true}"#, UnsupportedExtension),
        (r#"{"alg":"none","alg":"HS256"}"#, InvalidHeader),
        (r#"{"alg":"HS256","\u0061lg":"HS256"}"#, InvalidHeader),
        (r#"{"alg":"HS256","x":1,"x":1}"#, InvalidHeader),
        (r#"{"alg":["HS256"]}"#, InvalidHeader),
        (r#"{"alg":"HS256","kid":1}"#, InvalidHeader),
        (r#"{"alg":"HS256"}{}"#, InvalidHeader),
        (r#"["HS256"]"#, InvalidHeader),
        ("", InvalidHeader),
        (&format!(r#"{{"alg":"HS256"{many}}}"#), InvalidHeader),
        (&format!(r#"{{"alg":"HS256","x":{}"#, "[".repeat(10_000)), InvalidHeader),
    ] {
        assert_eq!(header_verdict(header), Err(error), "{header}");
    }
    assert_eq!(header_verdict(b"{\"alg\":\"HS256\",\"x\":\"\xff\"}"), Err(InvalidHeader));
    assert_eq!(header_verdict(r#" {"x": {"alg": "none"}, "alg": "HS25\u0036"} "#), Ok(b"{}".into()));
}

#[test]
fn only_three_strict_base64url_segments_are_read() {
    let header = encode(r#"{"alg":"HS256"}"#);
    assert_eq!(verdict(&format!("{header}.e30")), Ok(b"{}".into()));
    for payload in ["e30=", "e31", "e3 0", "e30\n", "+/+/", "A", "e30.e30", "é"] {
        assert_eq!(verdict(&format!("{header}.{payload}")), Err(Malformed), "{payload}");
    }
    for token in ["", ".", &header, &format!("{header}.e30"), &format!("{header}.e30.AA=="), &format!(" {header}.e30.")]
    {
        assert_eq!(Unverified::parse(token).err(), Some(Malformed), "{token}");
    }
}

#[test]
fn the_size_cap_holds_for_reading_and_writing() {
    let token = |length| format!("{:A<length$}", format!("{}.e30.", encode(r#"{"alg":"HS256"}"#)));
    assert!(Unverified::parse(&token(MAX_TOKEN_BYTES)).is_ok());
    assert_eq!(Unverified::parse(&token(MAX_TOKEN_BYTES + 1)).err(), Some(TooLarge));
    assert_eq!(signing_key(Algorithm::HS256).sign(&[0; MAX_TOKEN_BYTES]), Err(TooLarge));
}

#[test]
fn a_custom_header_must_name_the_algorithm_of_the_key() {
    let key = signing_key(Algorithm::EdDSA);
    let token = key.sign_with_header(&json!({"alg": "Ed25519", "typ": "at+jwt"}), b"x").unwrap();
    assert_eq!(verify(&token, &key.verifying_key()).unwrap(), b"x");
    assert_eq!(Unverified::parse(&token).unwrap().token_type(), Some("at+jwt"));
    assert_eq!(key.sign_with_header(&json!({"alg": "ES256"}), b"x"), Err(AlgorithmMismatch));
    assert_eq!(key.sign_with_header(&json!({}), b"x"), Err(UnsupportedAlgorithm));
}
