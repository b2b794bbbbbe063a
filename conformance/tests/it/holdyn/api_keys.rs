//! Holdyn's cases for creating, listing, using and revoking API keys.

use serde_json::json;
use wicketgate_conformance::{Call, Case, case};

use super::{dashboard_session, sign_up, start};

fn make_key<'a>(case: &'a Case, session: &str, mode: &str, scope: &str) -> Call<'a> {
    case.post("/api-keys").bearer(session).json(json!({ "mode": mode, "scopes": [scope] }))
}

#[tokio::test]
async fn a_key_is_shown_once_and_lasts_until_revoked() {
    let case = start(case!()).await;
    let session = dashboard_session(&case).await;
    case.advance("1s");
    let made = make_key(&case, &session, "live", "transactions:read").expect(201).await;
    let key = made.text("/key");
    let secret = key.strip_prefix("hlive_").unwrap();
    assert!(secret.len() == 64 && secret.bytes().all(|byte| byte.is_ascii_hexdigit()), "256 bits");
    let listed = case.get("/api-keys").bearer(&session).expect(200).await;
    assert!(secret.ends_with(&listed.text("/data/1/last4")) && !listed.body.contains(secret));

    case.advance("3650d");
    case.get("/transactions").bearer(&key).expect(200).await;
    let session = dashboard_session(&case).await;
    case.delete(&format!("/api-keys/{}", made.text("/id"))).bearer(&session).expect(204).await;
    case.get("/transactions").bearer(&key).expect_denied(401, "invalid_api_key").await;
    assert!(!case.get("/api-keys").bearer(&session).expect(200).await.body.contains(&made.text("/id")));
    case.finish();
}

#[tokio::test]
async fn the_prefix_names_the_mode() {
    let case = start(case!()).await;
    let session = dashboard_session(&case).await;
    for (mode, prefix, other) in [("test", "htst_", "hlive_"), ("live", "hlive_", "htst_")] {
        let key = make_key(&case, &session, mode, "transactions:read").unrecorded().expect(201).await.text("/key");
        assert!(key.starts_with(prefix));
        assert_eq!(case.get("/transactions").bearer(&key).expect(200).await.header("x-auth-mode"), mode);
        case.note("The same key under the other prefix.");
        case.get("/transactions").bearer(key.replace(prefix, other)).expect_denied(401, "invalid_api_key").await;
    }
    case.finish();
}

#[tokio::test]
async fn scopes_are_enforced_per_endpoint() {
    let case = start(case!()).await;
    let session = dashboard_session(&case).await;
    for (scope, allowed, refused) in [("transactions:read", "GET", "POST"), ("transactions:write", "POST", "GET")] {
        let key = make_key(&case, &session, "test", scope).unrecorded().expect(201).await.text("/key");
        case.note(&format!("A key with {scope}."));
        case.request(allowed, "/transactions").bearer(&key).expect(200).await;
        case.request(refused, "/transactions").bearer(&key).expect_denied(403, "insufficient_scope").await;
    }
    make_key(&case, &session, "staging", "everything").expect_denied(400, "invalid_request").await;
    case.finish();
}

#[tokio::test]
async fn a_key_is_missing_or_invalid() {
    let case = start(case!()).await;
    let (key, list) = (case.export("api_key"), || case.get("/transactions"));
    list().expect_denied(401, "missing_api_key").await;
    list().header("authorization", key).expect_denied(401, "missing_api_key").await;
    list().header("authorization", "Bearer").expect_denied(401, "missing_api_key").await;
    list().bearer(format!("htst_{}", "0".repeat(64))).expect_denied(401, "invalid_api_key").await;
    list().bearer("htst_abc").expect_denied(401, "invalid_api_key").await;
    list().bearer(key).bearer(key).expect_denied(400, "invalid_request").await;
    case.finish();
}

#[tokio::test]
async fn one_account_never_sees_or_revokes_anothers_keys() {
    let case = start(case!()).await;
    let theirs = case.get("/transactions").bearer(case.export("api_key")).unrecorded().await.text("/subject");
    let session = sign_up(&case, "other@example.com", "correct horse").unrecorded().expect(201).await.text("/token");
    assert_eq!(case.get("/api-keys").bearer(&session).expect(200).await.json, json!({ "data": [] }));
    case.delete(&format!("/api-keys/{theirs}")).bearer(&session).expect_denied(404, "not_found").await;
    case.get("/transactions").bearer(case.export("api_key")).expect(200).await;
    case.finish();
}
