//! Tests how records behave after the policy that stored them has changed.

use serde_json::json;

use crate::harness::{Harness, text};

/// Two engines on one store, whose surface `s` differs in its options.
fn before_and_after(kind: &str, before: &str, after: &str) -> (Harness, Harness) {
    let policy = |options| format!("surface s: {kind} {{ from bearer; {options} }}\nroute GET \"/\" {{ allow s }}");
    let before = Harness::new(&policy(before));
    let after = Harness::with(&policy(after), |builder| builder.store(before.store.clone()));
    (before, after)
}

#[tokio::test]
async fn a_key_that_no_longer_fits_is_invalid_but_can_be_listed_and_revoked() {
    let (before, after) = before_and_after("api_key", "attributes { a: int }", "attributes { a: int, b: string }");
    let key = before.step("issue s", json!({ "account": "x", "a": 1 })).await;
    let refused = after.call("GET /").bearer(text(&key["token"])).expect_decision(401, "invalid").await;
    assert!(text(&refused.log["detail"]).contains("b is required"), "{}", refused.log);
    let listed = after.step("list s", json!({ "account": "x" })).await;
    assert_eq!(json!([listed[0]["id"], listed[0]["a"], listed[0]["b"]]), json!([key["id"], 1, null]));
    after.step("revoke s", json!({ "id": key["id"] })).await;
    before.call("GET /").bearer(text(&key["token"])).expect_decision(401, "revoked").await;
}

#[tokio::test]
async fn a_rotation_keeps_to_a_new_max_lifetime() {
    let (before, after) = before_and_after("api_key", "", "max_lifetime 1h");
    let key = before.step("issue s", json!({ "account": "x" })).await;
    let next = after.token("rotate s", json!({ "id": key["id"] })).await;
    after.call("GET /").bearer(&next).expect_decision(200, "allowed").await;
    after.clock.advance_millis(3_600_000);
    after.call("GET /").bearer(&next).expect_decision(401, "expired").await;
}

#[tokio::test]
async fn a_lowered_max_age_reaches_access_tokens() {
    let (before, after) =
        before_and_after("session", "algorithm HS256; key key", "algorithm HS256; key key; max_age 1m");
    let principal = before.step("create principal", json!({})).await;
    let token = before.token("start s", json!({ "principal": principal["id"] })).await;
    after.clock.advance_millis(59_999);
    after.call("GET /").bearer(&token).expect_decision(200, "allowed").await;
    after.clock.advance_millis(1);
    after.call("GET /").bearer(&token).expect_decision(401, "ended").await;
}
