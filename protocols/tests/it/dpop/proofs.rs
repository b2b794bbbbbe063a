//! Tests each check on a DPoP proof's header and claims.

use serde_json::{Value, json};
use wicketgate_protocols::dpop::DpopError::*;
use wicketgate_protocols::dpop::{self, DpopError, MAX_HEADER_BYTES, MAX_JTI_BYTES, ProofKey, Request, Rules};
use wicketgate_protocols::jose::Algorithm::*;
use wicketgate_protocols::jose::JoseError;

use super::RULES;
use crate::jose::{asymmetric, encode, fresh_key, signing_key};

const NOW: i64 = 1_800_000_000;
const REQUEST: Request<'_> = Request { method: "GET", url: "https://api.example/a/b", access_token: None, now: NOW };

fn header() -> Value {
    json!({"typ": "dpop+jwt", "alg": "ES256", "jwk": signing_key(ES256).public_jwk()})
}

fn claims() -> Value {
    json!({"jti": "id", "htm": "GET", "htu": REQUEST.url, "iat": NOW})
}

fn with(mut object: Value, name: &str, value: impl Into<Value>) -> Value {
    object[name] = value.into();
    object
}

fn without(mut object: Value, name: &str) -> Value {
    object.as_object_mut().unwrap().remove(name);
    object
}

fn sign(header: &Value, claims: impl ToString) -> String {
    signing_key(ES256).sign_with_header(header, claims.to_string().as_bytes()).unwrap()
}

fn refusal(proof: &str) -> Option<DpopError> {
    dpop::verify(proof, &REQUEST, &RULES).err()
}

#[test]
fn a_proof_verifies_with_every_asymmetric_algorithm() {
    let request = Request { access_token: Some("token"), ..REQUEST };
    for key in asymmetric().map(signing_key) {
        let proof =
            dpop::verify(&dpop::sign_proof(&key, &request, "id", Some("n")).unwrap(), &request, &RULES).unwrap();
        assert_eq!((Some(proof.jkt()), proof.jti(), proof.nonce()), (key.key_id(), "id", Some("n")));
        assert_eq!((proof.iat(), proof.expires_at()), (NOW, NOW + 66));
    }
    assert_eq!(dpop::sign_proof(&signing_key(HS256), &request, "id", None), Err(JoseError::UnsupportedAlgorithm));
}

#[test]
fn the_header_is_checked() {
    let jwk = |jwk: Option<Value>| with(header(), "jwk", jwk);
    for (header, expected) in [
        (with(header(), "typ", "application/DPoP+JWT"), None),
        (with(header(), "typ", "text/dpop+jwt"), Some(WrongType)),
        (with(header(), "typ", "JWT"), Some(WrongType)),
        (without(header(), "typ"), Some(WrongType)),
        (without(header(), "jwk"), Some(MissingKey)),
        (jwk(Some(with(header()["jwk"].clone(), "d", "AA"))), Some(PrivateKey)),
        (jwk(None), Some(InvalidKey(JoseError::InvalidJwk("kty")))),
        (jwk(signing_key(ES384).public_jwk()), Some(InvalidKey(JoseError::InvalidKey(ES256)))),
        (jwk(fresh_key(ES256).public_jwk()), Some(BadSignature)),
        (with(header(), "x", "x".repeat(MAX_HEADER_BYTES)), Some(HeaderTooLarge)),
    ] {
        assert_eq!(refusal(&sign(&header, claims())), expected, "{header}");
    }
    for (header, expected) in [
        (with(header(), "alg", "none"), AlgorithmNotAllowed),
        (with(header(), "alg", "HS256"), AlgorithmNotAllowed),
        (with(header(), "crit", json!(["x"])), Malformed(JoseError::UnsupportedExtension)),
        (header(), BadSignature),
    ] {
        assert_eq!(
            refusal(&format!("{}.{}.", encode(header.to_string()), encode(claims().to_string()))),
            Some(expected)
        );
    }
    assert_eq!(refusal("junk"), Some(Malformed(JoseError::Malformed)));
}

#[test]
fn the_claims_are_checked() {
    for (name, value, expected) in [
        ("jti", json!(""), Some(InvalidJti)),
        ("jti", json!("j".repeat(MAX_JTI_BYTES)), None),
        ("jti", json!("j".repeat(MAX_JTI_BYTES + 1)), Some(InvalidJti)),
        ("jti", json!(1), Some(InvalidClaims)),
        ("htm", json!("POST"), Some(MethodMismatch)),
        ("htm", json!("get"), Some(MethodMismatch)),
        ("iat", json!(NOW - 65), None),
        ("iat", json!(NOW - 66), Some(Expired)),
        ("iat", json!(NOW + 5), None),
        ("iat", json!(NOW + 6), Some(NotYetValid)),
        ("iat", json!(NOW as f64 + 0.5), None),
        ("iat", json!(1e300), Some(NotYetValid)),
        ("iat", json!(-1e300), Some(Expired)),
        ("iat", json!(NOW.to_string()), Some(InvalidClaims)),
        ("exp", json!(NOW - 4), None),
        ("exp", json!(NOW - 5), Some(Expired)),
        ("nbf", json!(NOW + 5), None),
        ("nbf", json!(NOW + 6), Some(NotYetValid)),
        ("ath", Value::Null, Some(InvalidClaims)),
        ("other", json!({"htm": "POST"}), None),
    ] {
        assert_eq!(refusal(&sign(&header(), with(claims(), name, value.clone()))), expected, "{name}: {value}");
    }
    let incomplete = ["jti", "htm", "htu", "iat"].map(|name| without(claims(), name).to_string());
    let repeated = claims().to_string().replace('{', r#"{"htm":"POST","#);
    let array = json!(["id", "GET", REQUEST.url, NOW, null, null, "", null]).to_string();
    for payload in incomplete.into_iter().chain([repeated, array]) {
        assert_eq!(refusal(&sign(&header(), &payload)), Some(InvalidClaims), "{payload}");
    }
}

#[test]
fn an_ath_that_is_present_must_always_match() {
    for (signed, sent, strict, lenient) in [
        (Some("a"), Some("a"), None, None),
        (Some("a"), Some("b"), Some(AthMismatch), Some(AthMismatch)),
        (Some("a"), None, Some(AthMismatch), Some(AthMismatch)),
        (None, Some("a"), Some(MissingAth), None),
        (None, None, None, None),
    ] {
        let request = |access_token| Request { access_token, ..REQUEST };
        let proof = dpop::sign_proof(&signing_key(ES256), &request(signed), "id", None).unwrap();
        let verdict = |allow_missing_ath| dpop::verify(&proof, &request(sent), &Rules { allow_missing_ath, ..RULES });
        assert_eq!((verdict(false).err(), verdict(true).err()), (strict, lenient), "{signed:?} {sent:?}");
    }
}

fn url_refusals(left: &str, right: &str) -> [Option<DpopError>; 2] {
    [(left, right), (right, left)].map(|(htu, url)| {
        dpop::verify(&sign(&header(), with(claims(), "htu", htu)), &Request { url, ..REQUEST }, &RULES).err()
    })
}

#[test]
fn equivalent_urls_match() {
    for (left, right) in [
        ("HTTPS://API.Example:443/a", "https://api.example/a"),
        ("http://h:80", "http://h:/"),
        ("http://h?q=/a", "http://h/#b"),
        ("http://h/%7e%41%2f", "http://%48/~A%2F"),
        ("http://h/a/b/c/./../../g", "http://h/a/g"),
        ("http://h/../a/b/%2E%2e", "http://h/a/"),
        ("http://h/a//../b/.", "http://h/a/b/"),
        ("http://[::A]/", "http://[::a]:80/"),
    ] {
        assert_eq!(url_refusals(left, right), [None; 2], "{left} {right}");
    }
}

#[test]
fn other_urls_do_not_match() {
    let paths = ["/a/B", "/a/b/", "/a", "//a/b", "/a%2Fb", "/a\\b", "/a/%2562", "/a/b;x", "/a/b ", "/?/a/b"];
    let origins =
        ["http://h:443", "https://h:8443", "https://h:+443", "https://h:65979", "https://h.", "https://u@h", ""];
    for other in paths.map(|path| format!("https://h{path}")).into_iter().chain(origins.map(|it| format!("{it}/a/b"))) {
        assert_eq!(url_refusals("https://h/a/b", &other), [Some(UrlMismatch); 2], "{other}");
    }
    for invalid in ["", "/a", "ftp://h/", "https:///a", "https://u@h/", "https://h/%", "https://h/%+1", "https://h/%aé"]
    {
        assert_eq!(url_refusals(invalid, invalid), [Some(UrlMismatch); 2], "{invalid}");
    }
}

#[test]
fn a_kept_key_skips_no_check() {
    let first = sign(&header(), claims());
    let segment = dpop::header_segment(&first).unwrap();
    let key = ProofKey::from_header_segment(segment, &[ES256]).unwrap();
    let second = sign(&header(), with(claims(), "jti", "second"));
    assert_eq!(key.verify(&second, &REQUEST, &RULES).unwrap().jti(), "second");

    let spliced = format!("{}.{}", second.rsplit_once('.').unwrap().0, first.rsplit_once('.').unwrap().1);
    assert_eq!(key.verify(&spliced, &REQUEST, &RULES), Err(BadSignature));
    let retyped = sign(&with(header(), "typ", "JWT"), claims());
    assert_eq!(key.verify(&retyped, &REQUEST, &RULES), Err(HeaderMismatch));
    assert_eq!(key.verify(&second, &REQUEST, &Rules { algorithms: &[EdDSA], ..RULES }), Err(AlgorithmNotAllowed));
    assert_eq!(ProofKey::from_header_segment(segment, &[EdDSA]).err(), Some(AlgorithmNotAllowed));
}

#[test]
fn a_key_that_repeats_a_member_is_refused() {
    let header = encode(header().to_string().replace("\"kty\"", "\"x\":\"AA\",\"kty\""));
    assert_eq!(ProofKey::from_header_segment(&header, &[ES256]).err(), Some(Malformed(JoseError::InvalidHeader)));
}
