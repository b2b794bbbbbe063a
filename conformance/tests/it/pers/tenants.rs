//! Project keys, and the errors that every endpoint shares.

use serde_json::json;
use wicketgate_conformance::case;
use wicketgate_engine::MAX_BODY_BYTES;

use super::{access_token, exchange, ours, start};

#[tokio::test]
async fn a_project_key_opens_public_routes_only() {
    let case = start(case!()).await;
    let key = case.export("project_key");
    assert!(key.len() == 64 && key.bytes().all(|byte| byte.is_ascii_hexdigit()));
    let public = ours(&case, "GET", "/campaigns").expect(200).await;
    assert_eq!(public.header("x-auth-tenant"), case.export("tenant_id"));
    assert!(!public.headers.contains_key("x-auth-subject"));
    let testnet = case.get("/campaigns").header("X-Project-Key", format!("pk_test_{key}")).expect(200).await;
    assert_eq!(testnet.header("x-auth-network"), "testnet");

    case.get("/campaigns").refused(401, "PROJECT_KEY_REQUIRED").await;
    case.get("/campaigns").header("X-Project-Key", "0".repeat(64)).refused(401, "INVALID_PROJECT_KEY").await;
    ours(&case, "GET", "/users/me").refused(401, "AUTHENTICATION_REQUIRED").await;
    ours(&case, "GET", "/users/me").bearer(key).refused(401, "AUTHENTICATION_REQUIRED").await;
    case.finish();
}

#[tokio::test]
async fn a_project_key_can_be_rotated() {
    let case = start(case!()).await;
    let next = case.step("rotate", "project", json!({ "id": case.export("project_key_id"), "overlap": "1h" })).await;
    ours(&case, "GET", "/campaigns").expect(200).await;
    case.advance("1h");
    ours(&case, "GET", "/campaigns").refused(401, "INVALID_PROJECT_KEY").await;
    case.get("/campaigns").header("X-Project-Key", next["token"].as_str().unwrap()).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn another_tenants_project_key_is_refused() {
    let case = start(case!()).await;
    for (tier, path) in [("user", "/users/me"), ("user", "/campaigns"), ("tenant", "/tenants/me")] {
        let call = case.get(path).bearer(access_token(&case, tier).await);
        call.header("X-Project-Key", case.export("other_project_key")).refused(403, "TENANT_MISMATCH").await;
    }
    case.finish();
}

#[tokio::test]
async fn the_retired_header_says_what_to_use() {
    let case = start(case!()).await;
    for call in [case.get("/campaigns"), ours(&case, "GET", "/users/me")] {
        let refusal = call.header("x-api-key", case.export("project_key")).expect(401).await;
        assert!(refusal.text("/message").contains("/auth/token"));
    }
    case.note("It hides no other fault.");
    let other = exchange(&case, json!({ "authToken": "x" })).header("x-api-key", "old");
    assert!(!other.refused(401, "INVALID_AUTH_TOKEN").await.body.contains("retired"));
    case.finish();
}

#[tokio::test]
async fn errors_have_a_category_and_say_whether_to_retry() {
    let case = start(case!()).await;
    ours(&case, "GET", "/nothing").refused(404, "NOT_FOUND").await;
    assert_eq!(ours(&case, "DELETE", "/auth/token").expect(405).await.text("/code"), "METHOD_NOT_ALLOWED");
    let large = ours(&case, "POST", "/auth/refresh").body("application/json", vec![b' '; MAX_BODY_BYTES + 1]);
    assert_eq!(large.expect(413).await.text("/code"), "PAYLOAD_TOO_LARGE");
    for _ in 0..1200 {
        case.post("/auth/token").quietly().expect(401).await;
    }
    let refusal = case.post("/auth/token").refused(429, "RATE_LIMIT_EXCEEDED").await;
    assert_eq!((&refusal.json["category"], &refusal.json["retryable"]), (&json!("RATE_LIMIT"), &json!(true)));
    case.advance("1m");
    case.post("/auth/token").expect(401).await;
    case.finish();
}
