//! Holdyn's cases for access tokens, which invite a participant to one transaction: their lifetime,
//! permissions, use limit and revocation.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;
use wicketgate_conformance::{case, json_response};
use wicketgate_engine::ports::Outage;

use super::{FUND, TRANSACTION, exchange, invite, start};

#[tokio::test]
async fn an_access_token_lasts_7_days_and_at_most_30() {
    let case = start(case!()).await;
    let lasting = |seconds: i64| invite(&case, json!({ "role": "viewer", "expires_in_seconds": seconds }));
    let week = invite(&case, json!({ "role": "viewer" })).expect(201).await;
    let month = lasting(30 * 86_400).expect(201).await;
    lasting(30 * 86_400 + 1).expect_denied(400, "invalid_request").await;
    lasting(0).expect_denied(400, "invalid_request").await;
    for (token, nearly) in [(week, "604799s"), (month, "1987199s")] {
        case.advance(nearly);
        exchange(&case, &token).unrecorded().expect(200).await;
        case.advance("1s");
        exchange(&case, &token).expect_denied(401, "invalid_access_token").await;
    }
    case.finish();
}

#[tokio::test]
async fn each_role_has_default_permissions() {
    let case = start(case!()).await;
    for (role, permissions) in [
        ("viewer", json!(["view_transaction"])),
        ("payer", json!(["view_transaction", "fund_transaction"])),
        ("beneficiary", json!(["view_transaction", "approve_milestone"])),
    ] {
        let made = invite(&case, json!({ "role": role, "max_uses": null })).expect(201).await;
        assert_eq!(made.json["permissions"], permissions);
    }
    invite(&case, json!({ "role": "owner", "permissions": ["all"] })).expect_denied(400, "invalid_request").await;
    case.finish();
}

#[tokio::test]
async fn given_permissions_replace_the_roles() {
    let case = start(case!()).await;
    let made = invite(&case, json!({ "role": "payer", "permissions": ["view_transaction"] })).expect(201).await;
    let session = exchange(&case, &made).expect(200).await.text("/session_token");
    case.post(FUND).bearer(&session).expect_denied(403, "insufficient_permission").await;
    case.finish();
}

#[tokio::test]
async fn max_uses_bounds_the_exchanges() {
    let case = start(case!()).await;
    let made = invite(&case, json!({ "role": "viewer", "max_uses": 2 })).expect(201).await;
    exchange(&case, &made).expect(200).await;
    exchange(&case, &made).expect(200).await;
    exchange(&case, &made).expect_denied(401, "invalid_access_token").await;
    invite(&case, json!({ "role": "viewer", "max_uses": 0 })).expect_denied(400, "invalid_request").await;
    case.finish();
}

#[tokio::test]
async fn revoking_an_access_token_leaves_its_sessions() {
    let case = start(case!()).await;
    let made = invite(&case, json!({ "role": "viewer" })).unrecorded().expect(201).await;
    let session = exchange(&case, &made).unrecorded().expect(200).await.text("/session_token");
    let path = format!("/access-tokens/{}", made.text("/id"));
    let other_accounts_key = json!({ "account": "another", "mode": "test", "scopes": ["transactions:write"] });
    let other_accounts_key = case.step("issue", "api", other_accounts_key).await;
    case.delete(&path).bearer(other_accounts_key["token"].as_str().unwrap()).expect_denied(404, "not_found").await;
    case.delete(&path).bearer(case.export("api_key")).expect(204).await;
    case.delete(&path).bearer(case.export("api_key")).expect(204).await;
    exchange(&case, &made).expect_denied(401, "invalid_access_token").await;
    case.get(TRANSACTION).bearer(&session).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn the_application_says_who_owns_a_transaction() {
    let setup = case!().env("B2B_APPLICATION_URL", "https://app.example.com").env("B2B_APPLICATION_TOKEN", "internal");
    let case = start(setup.mock_http(|request| {
        let id = request.uri().path().strip_prefix("/internal/transactions/").unwrap();
        match id {
            "ours" | "theirs" => Ok(json_response(200, &json!({ "id": id, "account": id, "status": "funded" }))),
            "down" => Err(Outage::new("the connection was refused")),
            _ => Ok(json_response(404, &json!({}))),
        }
    }))
    .await;
    let key = json!({ "account": "ours", "mode": "live", "scopes": ["transactions:write"] });
    let key = case.step("issue", "api", key).await;
    let invite_to = |id: &str| {
        let call = case.post(&format!("/transactions/{id}/access-tokens"));
        call.bearer(key["token"].as_str().unwrap()).json(json!({ "role": "payer" }))
    };
    let made = invite_to("ours").expect(201).await;
    assert!(made.text("/token").starts_with("htpk_live_"));
    assert_eq!(exchange(&case, &made).expect(200).await.text("/transaction/status"), "funded");
    invite_to("theirs").expect_denied(404, "not_found").await;
    invite_to("a%20b&c").expect_denied(404, "not_found").await;
    invite_to("down").expect_denied(503, "unavailable").await;
    case.finish();
}

#[tokio::test]
async fn a_transaction_must_have_the_holders_account_and_mode() {
    let answers = [("ours", "live"), ("ours", "test"), ("ours", "live"), ("theirs", "test"), ("ours", "test")];
    let asked = AtomicUsize::new(0);
    let case = start(case!().env("B2B_APPLICATION_URL", "https://app.example.com").mock_http(move |_| {
        let (account, mode) = answers[asked.fetch_add(1, Ordering::Relaxed)];
        Ok(json_response(200, &json!({ "id": "one", "account": account, "mode": mode, "status": "draft" })))
    }))
    .await;
    let key =
        case.step("issue", "api", json!({ "account": "ours", "mode": "test", "scopes": ["transactions:write"] })).await;
    let token = key["token"].as_str().unwrap();
    let invite = || case.post("/transactions/one/access-tokens").bearer(token).json(json!({ "role": "payer" }));
    invite().expect_denied(404, "not_found").await;
    let made = invite().expect(201).await;
    case.note("Each exchange asks again.");
    exchange(&case, &made).expect_denied(404, "not_found").await;
    exchange(&case, &made).expect_denied(404, "not_found").await;
    case.step("revoke", "api", json!({ "id": key["id"] })).await;
    exchange(&case, &made).expect(200).await;
    case.finish();
}
