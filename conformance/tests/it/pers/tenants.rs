//! PERS's cases for project keys, which identify a tenant but no caller, and for the errors that
//! all endpoints share.

use serde_json::json;
use wicketgate_conformance::case;
use wicketgate_engine::MAX_BODY_BYTES;

use super::{access_token, exchange, start, with_project_key};

#[tokio::test]
async fn a_project_key_opens_public_routes_only() {
    let case = start(case!()).await;
    let key = case.export("project_key");
    assert!(key.len() == 64 && key.bytes().all(|byte| byte.is_ascii_hexdigit()));
    let public = with_project_key(&case, "GET", "/campaigns").expect(200).await;
    assert_eq!(public.header("x-auth-tenant"), case.export("tenant_id"));
    assert!(!public.headers.contains_key("x-auth-subject"));
    let testnet = case.get("/campaigns").header("X-Project-Key", format!("pk_test_{key}")).expect(200).await;
    assert_eq!(testnet.header("x-auth-network"), "testnet");

    case.get("/campaigns").expect_denied(401, "PROJECT_KEY_REQUIRED").await;
    case.get("/campaigns").header("X-Project-Key", "0".repeat(64)).expect_denied(401, "INVALID_PROJECT_KEY").await;
    with_project_key(&case, "GET", "/users/me").expect_denied(401, "AUTHENTICATION_REQUIRED").await;
    with_project_key(&case, "GET", "/users/me").bearer(key).expect_denied(401, "AUTHENTICATION_REQUIRED").await;
    case.finish();
}

#[tokio::test]
async fn a_project_key_can_be_rotated() {
    let case = start(case!()).await;
    let next = case.step("rotate", "project", json!({ "id": case.export("project_key_id"), "overlap": "1h" })).await;
    with_project_key(&case, "GET", "/campaigns").expect(200).await;
    case.advance("1h");
    with_project_key(&case, "GET", "/campaigns").expect_denied(401, "INVALID_PROJECT_KEY").await;
    case.get("/campaigns").header("X-Project-Key", next["token"].as_str().unwrap()).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn another_tenants_project_key_is_refused() {
    let case = start(case!()).await;
    for (tier, path) in [("user", "/users/me"), ("user", "/campaigns"), ("tenant", "/tenants/me")] {
        let call = case.get(path).bearer(access_token(&case, tier).await);
        call.header("X-Project-Key", case.export("other_project_key")).expect_denied(403, "TENANT_MISMATCH").await;
    }
    case.finish();
}

#[tokio::test]
async fn the_retired_header_says_what_to_use() {
    let case = start(case!()).await;
    for call in [case.get("/campaigns"), with_project_key(&case, "GET", "/users/me")] {
        let denial = call.header("x-api-key", case.export("project_key")).expect(401).await;
        assert!(denial.text("/message").contains("/auth/token"));
    }
    case.note("It hides no other fault.");
    let other = exchange(&case, json!({ "authToken": "x" })).header("x-api-key", "old");
    assert!(!other.expect_denied(401, "INVALID_AUTH_TOKEN").await.body.contains("retired"));
    case.finish();
}

#[tokio::test]
async fn errors_have_a_category_and_say_whether_to_retry() {
    let case = start(case!()).await;
    with_project_key(&case, "GET", "/nothing").expect_denied(404, "NOT_FOUND").await;
    assert_eq!(with_project_key(&case, "DELETE", "/auth/token").expect(405).await.text("/code"), "METHOD_NOT_ALLOWED");
    let large =
        with_project_key(&case, "POST", "/auth/refresh").body("application/json", vec![b' '; MAX_BODY_BYTES + 1]);
    assert_eq!(large.expect(413).await.text("/code"), "PAYLOAD_TOO_LARGE");
    for _ in 0..1200 {
        case.post("/auth/token").unrecorded().expect(401).await;
    }
    let denial = case.post("/auth/token").expect_denied(429, "RATE_LIMIT_EXCEEDED").await;
    assert_eq!((&denial.json["category"], &denial.json["retryable"]), (&json!("RATE_LIMIT"), &json!(true)));
    case.advance("1m");
    case.post("/auth/token").expect(401).await;
    case.finish();
}
