//! The claims of JWTs that were signed elsewhere.

use aws_lc_rs::hmac;
use base64_simd::URL_SAFE_NO_PAD;
use serde_json::json;

use crate::harness::{Harness, KEY, NOW};

const POLICY: &str = r#"
secret spare = env "SPARE" or none
scope read
surface pass: jwt {
  from bearer
  algorithm HS256
  key key
  spare_key spare
  issuer "us"
  audience "api"
  leeway 10s
  claims { sub: string, scope: [scope] = [], org: string? at "ext"."org" }
}
route GET "/me" { allow pass }
"#;

fn sign(payload: &str, key: &str) -> String {
    let signed = [r#"{"alg":"HS256"}"#, payload].map(|part| URL_SAFE_NO_PAD.encode_to_string(part)).join(".");
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), signed.as_bytes());
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode_to_string(tag))
}

fn claims() -> serde_json::Value {
    json!({ "iss": "us", "aud": "api", "sub": "u1", "exp": NOW + 60 })
}

#[tokio::test]
async fn registered_claims_are_enforced() {
    let harness = Harness::new(POLICY);
    for (name, value, reason) in [
        ("aud", json!(["other", "api"]), "allowed"),
        ("aud", json!(["other"]), "invalid"),
        ("aud", json!(null), "invalid"),
        ("iss", json!("them"), "invalid"),
        ("exp", json!(NOW - 9), "allowed"),
        ("exp", json!(NOW - 10), "expired"),
        ("exp", json!(NOW as f64 + 0.5), "allowed"),
        ("exp", json!(i64::MIN), "expired"),
        ("exp", json!(null), "invalid"),
        ("exp", json!((NOW + 60).to_string()), "invalid"),
        ("nbf", json!(NOW + 10), "allowed"),
        ("nbf", json!(NOW + 11), "invalid"),
        ("nbf", json!("soon"), "invalid"),
        ("cnf", json!({ "jkt": "thumbprint" }), "invalid"),
        ("sub", json!(7), "invalid"),
        ("sub", json!(null), "invalid"),
    ] {
        let mut claims = claims();
        claims[name] = value;
        let answer = harness.call("GET /me").bearer(&sign(&claims.to_string(), KEY)).send().await;
        assert_eq!(answer.log["reason"], reason, "{claims}");
    }
}

#[tokio::test]
async fn declared_claims_are_read_once_from_their_place() {
    let (harness, mut claims) = (Harness::new(POLICY), claims());
    let repeated = claims.to_string().replacen('{', r#"{"s\u0075b":"admin","#, 1);
    harness.call("GET /me").bearer(&sign(&repeated, KEY)).expect_decision(401, "invalid").await;
    (claims["scope"], claims["ext"], claims["org"]) = (json!("openid read"), json!({ "org": "o1" }), json!("decoy"));
    let allowed = harness.call("GET /me").bearer(&sign(&claims.to_string(), KEY)).expect_decision(200, "allowed").await;
    assert_eq!(allowed.header("x-auth-scopes"), "read");
    assert_eq!(allowed.json["credentials"]["pass"]["org"], "o1");
}

#[tokio::test]
async fn a_spare_key_verifies_and_signs_nothing() {
    const SPARE: &str = "the secret that was in use before this one";
    let environment = |variable: &str| Some(if variable == "SPARE" { SPARE } else { KEY }.to_owned());
    let (with, without) = (Harness::with(POLICY, |builder| builder.environment(environment)), Harness::new(POLICY));
    let old = sign(&claims().to_string(), SPARE);
    with.call("GET /me").bearer(&old).expect_decision(200, "allowed").await;
    without.call("GET /me").bearer(&old).expect_decision(401, "invalid").await;
    without
        .call("GET /me")
        .bearer(&with.token("issue pass", json!({ "sub": "u1" })).await)
        .expect_decision(200, "allowed")
        .await;
}

#[tokio::test]
async fn no_change_to_a_token_leaves_it_valid() {
    let (harness, token) = (Harness::new(POLICY), sign(&claims().to_string(), KEY));
    harness.call("GET /me").bearer(&token).expect_decision(200, "allowed").await;
    for position in 0..token.len() {
        let (before, after) = token.split_at(position);
        let flipped = if after.starts_with('B') { 'C' } else { 'B' };
        for changed in [format!("{before}{flipped}{}", after.split_at(1).1), format!("{before}=")] {
            harness.call("GET /me").bearer(&changed).expect_decision(401, "invalid").await;
        }
    }
}
