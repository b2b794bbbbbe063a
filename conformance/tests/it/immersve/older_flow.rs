//! Immersve's cases for its legacy Sign-In with Ethereum endpoints, `/siwe/generate-challenge` and
//! `/siwe/login`.

use serde_json::{Value, json};
use wicketgate_conformance::{Call, Case, case};

use super::{SITE, Wallet, expect_invalid_field, merged, message, start};

fn generate<'a>(case: &'a Case, wallet: &Wallet, changes: Value) -> Call<'a> {
    let body = merged([json!({ "walletAddress": wallet.address(), "chainId": 137 }), changes]);
    case.post("/siwe/generate-challenge").json(body)
}

fn submit<'a>(case: &'a Case, wallet: &Wallet, message: &str, changes: Value) -> Call<'a> {
    case.post("/siwe/login").json(merged([json!({ "message": message, "signature": wallet.sign(message) }), changes]))
}

#[tokio::test]
async fn the_sample_script_needs_only_an_address_and_a_chain() {
    let case = start(case!().env("IMMERSVE_APP_URL", "https://app.example.com")).await;
    let ann = Wallet::evm("ann");
    let challenge = generate(&case, &ann, json!({})).expect(200).await;
    assert!(challenge.header("content-type").starts_with("text/plain"));
    assert!(challenge.body.starts_with("app.example.com wants you to sign in with your Ethereum account:\n"));
    let tokens = submit(&case, &ann, &challenge.body, json!({})).expect(200).await;
    assert_eq!(tokens.json.get("refreshToken"), None);
    case.get("/api/cards").bearer(tokens.text("/token")).expect(200).await;
    generate(&case, &ann, json!({ "url": SITE })).expect_denied(403, "CLIENT_APPLICATION_DOMAIN_NOT_ALLOWED").await;
    case.finish();
}

#[tokio::test]
async fn the_older_flow_reaches_the_same_account() {
    let case = start(case!()).await;
    let (ann, client) = (Wallet::evm("ann"), case.export("client_application_id"));
    let asked = json!({ "clientApplicationId": client, "scopes": ["full-access"], "url": SITE, "chainId": 1 });
    let challenge = generate(&case, &ann, asked).expect(200).await.body;
    let (without, with) = (json!({ "createCardholderAccount": false }), json!({ "createCardholderAccount": true }));
    submit(&case, &ann, &challenge, without).expect_denied(403, "ACCOUNT_DOES_NOT_EXIST").await;
    let tokens = submit(&case, &ann, &challenge, with).expect(200).await;
    assert_eq!(tokens.text("/cardholderAccountId"), ann.log_in(&case, json!({})).await.text("/cardholderAccountId"));
    let exchange = json!({ "refreshToken": tokens.text("/refreshToken"), "clientApplicationId": client });
    case.post("/auth/token").header("Origin", SITE).json(exchange).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn the_older_flow_takes_only_its_own_message_once() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let challenge = generate(&case, &ann, json!({})).expect(200).await.body;
    let edited = challenge.replace("Chain ID: 137", "Chain ID: 1");
    let of_the_newer_flow = message(&ann.request_challenge(&case, json!({})).unrecorded().expect(200).await);
    for other in [edited, of_the_newer_flow] {
        submit(&case, &ann, &other, json!({})).expect_denied(403, "CHALLENGE_EXPIRED").await;
    }
    submit(&case, &Wallet::evm("bob"), &challenge, json!({})).expect_denied(403, "INVALID_SIGNATURE").await;
    submit(&case, &ann, &challenge, json!({})).expect(200).await;
    submit(&case, &ann, &challenge, json!({})).expect_denied(403, "CHALLENGE_EXPIRED").await;
    expect_invalid_field(generate(&case, &ann, json!({ "chainId": 5 })), "chainId").await;
    expect_invalid_field(generate(&case, &ann, json!({ "walletAddress": "0x12" })), "walletAddress").await;
    case.finish();
}
