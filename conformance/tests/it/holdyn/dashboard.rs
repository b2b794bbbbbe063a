//! Holdyn's cases for sign-up, password login and the dashboard session.

use serde_json::json;
use wicketgate_conformance::{START, case};
use wicketgate_engine::MAX_BODY_BYTES;

use super::{DASHBOARD_SECRET, dashboard_session, log_in, sign_up, start, verified_claims};

#[tokio::test]
async fn signup_and_login_give_a_dashboard_session() {
    let case = start(case!()).await;
    let first = sign_up(&case, "Ops@Example.com", "correct horse").expect(201).await.text("/token");
    let account = case.get("/me").bearer(&first).expect(200).await.text("/subject");
    case.advance("1s");
    let second = log_in(&case, "ops@example.com", "correct horse").expect(200).await.text("/token");
    case.post("/webhook-endpoints").bearer(&second).expect(200).await;

    assert!(account.starts_with("acct_"));
    for (token, iat) in [(first, START.seconds()), (second, START.seconds() + 1)] {
        let (email, exp) = ("ops@example.com", iat + 7 * 86_400);
        let documented = json!({ "sub": account, "email": email, "kind": "dashboard_session", "iat": iat, "exp": exp });
        assert_eq!(verified_claims(&token, DASHBOARD_SECRET), documented);
    }
    case.finish();
}

#[tokio::test]
async fn a_dashboard_session_lasts_7_days() {
    let case = start(case!()).await;
    let session = dashboard_session(&case).await;
    case.advance("604799s");
    case.get("/me").bearer(&session).expect(200).await;
    case.advance("1s");
    case.get("/me").bearer(&session).expect_denied(401, "invalid_dashboard_session").await;
    case.get("/me").expect_denied(401, "invalid_dashboard_session").await;
    case.finish();
}

#[tokio::test]
async fn signup_refuses_bad_input_and_keeps_nothing() {
    let case = start(case!()).await;
    sign_up(&case, "DEMO@example.com", "correct horse").expect_denied(409, "email_taken").await;
    case.post("/auth/signup").json(json!({ "email": "not an address" })).expect_denied(400, "invalid_request").await;
    case.post("/auth/signup").body("application/json", "{\"email\":").expect_denied(400, "invalid_request").await;
    sign_up(&case, "new@example.com", "short").expect_denied(400, "invalid_request").await;
    case.post("/auth/signup")
        .body("application/json", vec![b' '; MAX_BODY_BYTES + 1])
        .expect_denied(413, "too_large")
        .await;
    case.get("/auth/signup").expect_denied(405, "wrong_method").await;
    case.note("The refused sign-up did not take the email.");
    sign_up(&case, "new@example.com", "long enough").expect(201).await;
    case.finish();
}

#[tokio::test]
async fn login_does_not_tell_which_emails_exist() {
    let case = start(case!()).await;
    let mut wrong = log_in(&case, "demo@example.com", "wrong guess").expect_denied(401, "invalid_credentials").await;
    let mut unknown =
        log_in(&case, "nobody@example.com", "wrong guess").expect_denied(401, "invalid_credentials").await;
    for reply in [&mut wrong, &mut unknown] {
        reply.headers.remove("date");
        reply.headers.remove("x-request-id");
    }
    assert_eq!((wrong.headers, wrong.body), (unknown.headers, unknown.body));
    case.finish();
}

#[tokio::test]
async fn login_is_throttled_by_email() {
    let case = start(case!()).await;
    for _ in 0..10 {
        log_in(&case, "demo@example.com", "wrong guess").unrecorded().expect(401).await;
    }
    case.note("After ten wrong guesses, even the right password waits.");
    log_in(&case, "DEMO@example.com", case.export("password")).expect_denied(429, "rate_limited").await;
    case.advance("1m");
    log_in(&case, "demo@example.com", case.export("password")).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn a_revoked_account_cannot_log_in_or_use_its_keys() {
    let case = start(case!()).await;
    let account = case.get("/transactions").bearer(case.export("api_key")).unrecorded().await.text("/account");
    let session = dashboard_session(&case).await;
    case.step("revoke", "account", json!({ "id": account })).await;
    log_in(&case, "demo@example.com", case.export("password")).expect_denied(401, "invalid_credentials").await;
    case.get("/transactions").bearer(case.export("api_key")).expect_denied(401, "invalid_api_key").await;
    case.note("Its dashboard session is stateless, but makes no more keys.");
    case.get("/me").bearer(&session).expect(200).await;
    let make = case.post("/api-keys").bearer(&session).json(json!({ "mode": "live", "scopes": [] }));
    make.expect_denied(401, "invalid_dashboard_session").await;
    case.finish();
}
