//! Conformance cases for `policies/quickstart.gate`: API key scopes, denial by default and a rate
//! limit.

use serde_json::json;
use wicketgate_conformance::case;

#[tokio::test]
async fn a_key_opens_what_its_scopes_name() {
    let case = case!().start().await;
    let key = case.export("api_key");
    case.get("/status").expect(200).await;
    case.get("/notes").bearer(key).expect(200).await;
    case.post("/notes").bearer(key).expect_denied(403, "forbidden").await;
    case.get("/notes").expect_denied(401, "missing").await;
    case.get("/notes").bearer("nk_guess").expect_denied(401, "invalid").await;
    case.finish();
}

#[tokio::test]
async fn what_the_policy_does_not_name_is_refused() {
    let case = case!().start().await;
    case.get("/admin").expect_denied(404, "no_route").await;
    case.delete("/notes").expect_denied(405, "wrong_method").await;
    for path in ["/status/../notes", "/status/%2e%2e/notes", "/status%2F..%2Fnotes", "//notes"] {
        case.get(path).expect_denied(400, "ambiguous").await;
    }
    case.finish();
}

#[tokio::test]
async fn writes_are_limited_to_60_a_minute() {
    let case = case!().start().await;
    let key = case.step("issue", "api", json!({ "account": "team", "scopes": ["notes:write"] })).await;
    let write = || case.post("/notes").bearer(key["token"].as_str().unwrap());
    for _ in 0..60 {
        write().unrecorded().expect(200).await;
    }
    case.note("The 61st.");
    write().expect_denied(429, "rate_limited").await;
    case.advance("1m");
    write().expect(200).await;
    case.finish();
}
