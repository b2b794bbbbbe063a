//! Immersve's cases for authorization: API keys, roles, scopes and selecting an account with
//! `X-Account-Id`.

use serde_json::json;
use wicketgate_conformance::{Call, Case, case};
use wicketgate_engine::MAX_BODY_BYTES;

use super::{Wallet, cards, other_partners_client, start};

const ROUTES: [&str; 6] = ["cards", "funding-sources", "account", "user", "funding-channels", "client-applications"];

fn with_key<'a>(call: Call<'a>, key: &str, secret: &str) -> Call<'a> {
    call.header("x-api-key", key).header("x-api-secret", secret)
}

fn as_issuer<'a>(case: &'a Case, method: &str, path: &str) -> Call<'a> {
    with_key(case.request(method, path), case.export("api_key"), case.export("api_secret"))
}

/// Calls every route, and asserts that those in `open` are allowed and the rest are forbidden.
async fn assert_allows_only<'a>(case: &'a Case, open: &[&str], authenticate: impl Fn(Call<'a>) -> Call<'a>) {
    for route in ROUTES {
        let call = authenticate(case.get(&format!("/api/{route}")));
        if open.contains(&route) {
            call.expect(200).await
        } else {
            call.expect_denied(403, "FORBIDDEN").await
        };
    }
}

#[tokio::test]
async fn a_key_needs_both_headers_and_only_its_id_is_logged() {
    let case = start(case!()).await;
    let (key, secret) = (case.export("api_key"), case.export("api_secret"));
    let logged = as_issuer(&case, "GET", "/api/cards").expect(200).await.decision.to_string();
    assert!(logged.contains(key) && !logged.contains(secret));
    case.get("/api/cards").expect_denied(401, "UNAUTHORIZED").await;
    case.get("/api/cards").header("x-api-key", key).expect_denied(401, "UNAUTHORIZED").await;
    case.get("/api/cards").header("x-api-secret", secret).expect_denied(401, "UNAUTHORIZED").await;
    let crossed = with_key(case.get("/api/cards"), case.export("admin_api_key"), secret);
    assert!(!crossed.expect_denied(401, "UNAUTHORIZED").await.decision.to_string().contains(secret));
    case.finish();
}

#[tokio::test]
async fn a_keys_role_alone_gives_its_permissions() {
    let case = start(case!()).await;
    for (role, open) in [("card-issuer", &ROUTES[..2]), ("account-owner", &ROUTES[..]), ("account-admin", &ROUTES[4..])]
    {
        let key =
            case.step("issue", "api", json!({ "account": case.export("partner_account_id"), "role": role })).await;
        let (id, secret) = (key["id"].as_str().unwrap(), key["token"].as_str().unwrap());
        assert_allows_only(&case, open, |call| with_key(call, id, secret)).await;
        with_key(case.post("/api/accounts"), id, secret).expect(if role == "account-admin" { 403 } else { 200 }).await;
    }
    case.finish();
}

#[tokio::test]
async fn scopes_narrow_a_sessions_role() {
    let case = start(case!()).await;
    for (scope, count) in [("cardholder-partner", 2), ("full-access:partner", 3), ("full-access", 4)] {
        let token = Wallet::evm("ann").log_in(&case, json!({ "scopes": [scope] })).await.text("/accessToken");
        assert_allows_only(&case, &ROUTES[..count], |call| call.bearer(&token)).await;
    }
    case.finish();
}

#[tokio::test]
async fn a_partners_key_reaches_its_own_cardholders() {
    let case = start(case!()).await;
    let selecting = |account: &str| as_issuer(&case, "GET", "/api/cards").header("x-account-id", account);
    let custodial = as_issuer(&case, "POST", "/api/accounts").expect(200).await.text("/id");
    let ann = Wallet::evm("ann");
    for account in [custodial, ann.log_in(&case, json!({})).await.text("/cardholderAccountId")] {
        assert!(selecting(&account).expect(200).await.body.contains(&account));
    }
    let other_client = other_partners_client(&case, "Rival").await;
    let theirs =
        ann.log_in(&case, json!({ "clientApplicationId": other_client["id"] })).await.text("/cardholderAccountId");
    for account in [&theirs, other_client["account"].as_str().unwrap(), "acct_none"] {
        selecting(account).expect_denied(403, "FORBIDDEN").await;
    }
    case.finish();
}

#[tokio::test]
async fn a_partners_key_does_not_reach_a_cardholders_user() {
    let case = start(case!()).await;
    let account = Wallet::evm("ann").log_in(&case, json!({})).await.text("/cardholderAccountId");
    let owner = json!({ "account": case.export("partner_account_id"), "role": "account-owner" });
    let key = case.step("issue", "api", owner).await;
    let (id, secret) = (key["id"].as_str().unwrap(), key["token"].as_str().unwrap());
    assert_allows_only(&case, &ROUTES[..3], |call| with_key(call, id, secret).header("x-account-id", &account)).await;
    case.finish();
}

#[tokio::test]
async fn only_a_partners_account_has_partner_resources() {
    let case = start(case!()).await;
    let (ann, partner) = (Wallet::evm("ann"), case.export("partner_account_id"));
    case.note("A user of no partner owns a root account.");
    let asked = json!({ "walletAddress": ann.address(), "chainId": 137, "scopes": ["full-access"] });
    let message = case.post("/siwe/generate-challenge").json(asked).unrecorded().expect(200).await.body;
    let signed = json!({ "message": message, "signature": ann.sign(&message) });
    let token = case.post("/siwe/login").json(signed).unrecorded().expect(200).await.text("/token");
    for route in &ROUTES[4..] {
        case.get(&format!("/api/{route}")).bearer(&token).expect_denied(403, "FORBIDDEN").await;
    }
    let token = ann.log_in(&case, json!({ "scopes": ["full-access:partner"] })).await.text("/accessToken");
    let user = case.step("find", "principal", json!({ "name": ann.address(), "tenant": partner })).await;
    case.step("set", "membership", json!({ "principal": user["id"], "account": partner, "roles": ["account-admin"] }))
        .await;
    assert_allows_only(&case, &ROUTES[4..], |call| call.bearer(&token).header("x-account-id", partner)).await;
    case.finish();
}

#[tokio::test]
async fn a_session_has_the_role_held_on_the_target_account() {
    let case = start(case!()).await;
    let (ann, partner) = (Wallet::evm("ann"), case.export("partner_account_id"));
    let tokens = ann.log_in(&case, json!({ "scopes": ["full-access"] })).await;
    let target = case.export("cardholder_account_id");
    cards(&case, &tokens).header("x-account-id", target).expect_denied(403, "FORBIDDEN").await;
    cards(&case, &tokens).header("x-account-id", partner).expect_denied(403, "FORBIDDEN").await;
    let user = case.step("find", "principal", json!({ "name": ann.address(), "tenant": partner })).await;
    case.step("set", "membership", json!({ "principal": user["id"], "account": target, "roles": ["card-issuer"] }))
        .await;
    let token = tokens.text("/accessToken");
    assert_allows_only(&case, &ROUTES[..2], |call| call.bearer(&token).header("x-account-id", target)).await;
    case.get("/api/account").bearer(&token).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn a_wrong_route_or_method_is_404() {
    let case = start(case!()).await;
    case.get("/nothing").expect_denied(404, "NOT_FOUND").await;
    case.get("/auth/token").expect_denied(404, "NOT_FOUND").await;
    case.finish();
}

#[tokio::test]
async fn a_body_over_the_limit_is_413() {
    let case = start(case!()).await;
    let large = case.post("/auth/login-init").body("application/json", vec![b' '; MAX_BODY_BYTES + 1]);
    assert_eq!(large.expect(413).await.text("/errorCode"), "PAYLOAD_TOO_LARGE");
    case.finish();
}
