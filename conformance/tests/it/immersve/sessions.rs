//! Immersve's cases for token lifetimes, refreshing at `/auth/token` and logging out at
//! `/auth/logout`.

use serde_json::json;
use wicketgate_conformance::{Call, Case, Jwt, Reply, START, case};

use super::{SITE, Wallet, cards, other_partners_client, start};

fn exchange<'a>(case: &'a Case, token: &str, client: &str) -> Call<'a> {
    case.post("/auth/token").json(json!({ "refreshToken": token, "clientApplicationId": client }))
}

fn refresh<'a>(case: &'a Case, tokens: &Reply) -> Call<'a> {
    exchange(case, &tokens.text("/refreshToken"), case.export("client_application_id")).header("Origin", SITE)
}

#[tokio::test]
async fn tokens_last_20_minutes_and_30_days() {
    let case = start(case!()).await;
    let tokens = Wallet::evm("ann").log_in(&case, json!({})).await;
    for (token, seconds) in [("/accessToken", 20 * 60), ("/refreshToken", 30 * 86400)] {
        let Jwt { header, claims } = Jwt::decode(&tokens.text(token)).unwrap();
        assert_eq!((&header["alg"], &claims["exp"]), (&json!("RS256"), &json!(START.seconds() + seconds)));
    }
    case.advance("1199s");
    cards(&case, &tokens).expect(200).await;
    case.advance("1s");
    cards(&case, &tokens).expect_denied(401, "UNAUTHORIZED").await;
    case.advance("29d");
    let next = refresh(&case, &tokens).expect(200).await;
    case.advance("30d");
    refresh(&case, &next).expect_denied(403, "REFRESH_TOKEN_EXPIRED").await;
    case.finish();
}

#[tokio::test]
async fn a_refresh_token_works_once() {
    let case = start(case!()).await;
    let tokens = Wallet::evm("ann").log_in(&case, json!({})).await;
    let next = refresh(&case, &tokens).expect(200).await;
    refresh(&case, &tokens).expect_denied(403, "REFRESH_TOKEN_EXPIRED").await;
    case.note("The session goes on.");
    cards(&case, &next).expect(200).await;
    refresh(&case, &next).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn a_refresh_needs_its_client_application_and_an_allowed_origin() {
    let case = start(case!()).await;
    let tokens = Wallet::evm("ann").log_in(&case, json!({})).await;
    let (token, client) = (tokens.text("/refreshToken"), case.export("client_application_id"));
    exchange(&case, &token, client).expect_denied(403, "ORIGIN_NOT_ALLOWED").await;
    exchange(&case, &token, client)
        .header("Origin", "https://other.example")
        .expect_denied(403, "ORIGIN_NOT_ALLOWED")
        .await;
    let other_client = other_partners_client(&case, "Rival").await;
    let as_other_client = exchange(&case, &token, other_client["id"].as_str().unwrap()).header("Origin", SITE);
    as_other_client.expect_denied(403, "CLIENT_APPLICATION_MISMATCH").await;
    case.note("None of those spent it.");
    refresh(&case, &tokens).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn a_revoked_client_application_leaves_its_access_tokens() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let tokens = ann.log_in(&case, json!({})).await;
    case.step("revoke", "client", json!({ "id": case.export("client_application_id") })).await;
    ann.request_challenge(&case, json!({})).expect_denied(403, "FORBIDDEN").await;
    refresh(&case, &tokens).expect_denied(403, "FORBIDDEN").await;
    cards(&case, &tokens).expect(200).await;
    case.advance("20m");
    cards(&case, &tokens).expect_denied(401, "UNAUTHORIZED").await;
    case.finish();
}

#[tokio::test]
async fn neither_token_serves_as_the_other() {
    let case = start(case!()).await;
    let tokens = Wallet::evm("ann").log_in(&case, json!({})).await;
    case.get("/api/cards").bearer(tokens.text("/refreshToken")).expect_denied(401, "UNAUTHORIZED").await;
    for token in [&tokens.text("/accessToken"), "not a token"] {
        let call = exchange(&case, token, case.export("client_application_id")).header("Origin", SITE);
        call.expect_denied(403, "REFRESH_TOKEN_EXPIRED").await;
    }
    case.finish();
}

#[tokio::test]
async fn logout_ends_every_token_of_one_session() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let (phone, laptop) = (ann.log_in(&case, json!({})).await, ann.log_in(&case, json!({})).await);
    let renewed = refresh(&case, &phone).unrecorded().expect(200).await;
    cards(&case, &phone).unrecorded().expect(200).await;
    assert_eq!(case.post("/auth/logout").bearer(renewed.text("/accessToken")).expect(200).await.body, "{}");
    cards(&case, &phone).expect_denied(401, "UNAUTHORIZED").await;
    cards(&case, &renewed).expect_denied(401, "UNAUTHORIZED").await;
    refresh(&case, &renewed).expect_denied(403, "REFRESH_TOKEN_EXPIRED").await;
    cards(&case, &laptop).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn a_page_may_call_across_origins() {
    let case = start(case!()).await;
    let preflight = case.request("OPTIONS", "/auth/token").header("Origin", SITE);
    let preflight = preflight.header("Access-Control-Request-Method", "POST");
    let reply = preflight.header("Access-Control-Request-Headers", "content-type").expect(204).await;
    assert_eq!(reply.header("access-control-allow-origin"), "*");
    case.finish();
}
