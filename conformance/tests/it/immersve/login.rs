//! Immersve's cases for wallet login and sign-up, through `/auth/login-init`, `/auth/signup` and
//! `/auth/login-complete`.

use data_encoding::HEXUPPER;
use serde_json::json;
use wicketgate_conformance::{Case, Reply, case};
use wicketgate_protocols::signers::{AlgorandWallet, XrplWallet};
use wicketgate_protocols::siwe::Message;

use super::{Wallet, cards, complete, expect_invalid_field, message, other_partners_client, start};

/// Logs in with the wallet, checks that the access token works, and returns the challenge's reply.
async fn assert_logs_in(case: &Case, wallet: &Wallet) -> Reply {
    let login = wallet.request_challenge(case, json!({})).expect(200).await;
    assert_eq!(login.text("/address"), wallet.address());
    let tokens = wallet.answer(case, &login).expect(200).await;
    let identity = cards(case, &tokens).expect(200).await;
    assert!(identity.body.contains(&tokens.text("/cardholderAccountId")) && identity.body.contains("account-owner"));
    login
}

#[tokio::test]
async fn siwe_login() {
    let case = start(case!()).await;
    let login = assert_logs_in(&case, &Wallet::evm("ann")).await;
    let fields = Message::parse(&message(&login)).unwrap().fields().clone();
    assert_eq!((&*fields.domain, fields.chain_id), ("localhost:3000", 80002));
    assert!(fields.statement.unwrap().contains("your Sandbox account (cardholder-partner)"));
    case.finish();
}

#[tokio::test]
async fn algorand_login() {
    let case = start(case!()).await;
    let wallet = Wallet::Algorand(AlgorandWallet::from_seed(b"ann"));
    let login = assert_logs_in(&case, &wallet).await;
    let expected = format!("Login with your Algorand address {}\n\nId: {}", wallet.address(), login.text("/id"));
    assert_eq!(message(&login), expected);
    case.finish();
}

#[tokio::test]
async fn xrpl_login_with_either_key_type() {
    let case = start(case!()).await;
    let login = assert_logs_in(&case, &Wallet::Xrpl(XrplWallet::ed25519(b"ann"))).await;
    assert!(message(&login).starts_with("7321ED"));
    assert_logs_in(&case, &Wallet::Xrpl(XrplWallet::secp256k1(b"ann"))).await;
    case.finish();
}

#[tokio::test]
async fn each_network_has_its_chain() {
    let case = start(case!()).await;
    let chains = [
        ("polygon-mainnet", 137),
        ("polygon-amoy", 80002),
        ("arbitrum-mainnet", 42161),
        ("arbitrum-sepolia", 421_614),
        ("base-mainnet", 8453),
        ("base-sepolia", 84532),
        ("sei-mainnet", 1329),
        ("sei-testnet", 1328),
    ];
    for (network, chain) in chains {
        let login = Wallet::evm("ann").request_challenge(&case, json!({ "network": network })).expect(200).await;
        assert_eq!(Message::parse(&message(&login)).unwrap().fields().chain_id, chain);
    }
    for network in ["algorand-mainnet", "ethereum-mainnet"] {
        let denial =
            expect_invalid_field(Wallet::evm("ann").request_challenge(&case, json!({ "network": network })), "network")
                .await;
        let offered = chains.map(|(name, _)| name).join(", ");
        assert_eq!(denial.text("/errors/0/message"), format!("must be one of: {offered}"));
    }
    case.finish();
}

#[tokio::test]
async fn signup_opens_one_account_once_signed() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let init = || ann.init(&case, json!({}));
    let signup = case.post("/auth/signup").json(init()).expect(200).await;
    assert_eq!(signup.text("/mode"), "cardholder-signup");
    let second = case.post("/auth/signup").json(init()).unrecorded().expect(200).await;
    case.post("/auth/login-init").json(init()).expect_denied(403, "ACCOUNT_DOES_NOT_EXIST").await;
    let account = ann.answer(&case, &signup).expect(200).await.text("/cardholderAccountId");
    case.post("/auth/signup").json(init()).expect_denied(403, "ACCOUNT_EXISTS").await;
    case.note("A sign-up that began before the account existed ends as a login.");
    assert_eq!(ann.answer(&case, &second).expect(200).await.text("/cardholderAccountId"), account);
    assert_eq!(case.post("/auth/login-init").json(init()).expect(200).await.text("/mode"), "cardholder-login");
    case.finish();
}

#[tokio::test]
async fn an_address_is_one_user_in_any_case_and_on_any_network() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let account = ann.log_in(&case, json!({})).await.text("/cardholderAccountId");
    let typed = json!({ "address": ann.address().to_lowercase(), "network": "base-mainnet", "autoSignup": false });
    let login = ann.request_challenge(&case, typed).expect(200).await;
    assert_eq!(ann.answer(&case, &login).expect(200).await.text("/cardholderAccountId"), account);
    case.finish();
}

#[tokio::test]
async fn a_challenge_works_once_within_10_minutes() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let first = ann.request_challenge(&case, json!({})).unrecorded().expect(200).await;
    let second = ann.request_challenge(&case, json!({})).unrecorded().expect(200).await;
    case.advance("599s");
    ann.answer(&case, &first).expect(200).await;
    ann.answer(&case, &first).expect_denied(403, "CHALLENGE_EXPIRED").await;
    case.advance("1s");
    ann.answer(&case, &second).expect_denied(403, "CHALLENGE_EXPIRED").await;
    let unknown = json!({ "loginRequestId": "never-made", "signature": "0x" });
    case.post("/auth/login-complete").json(unknown).expect_denied(403, "CHALLENGE_EXPIRED").await;
    case.finish();
}

#[tokio::test]
async fn a_signature_fits_only_its_own_challenge() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let login = ann.request_challenge(&case, json!({})).unrecorded().expect(200).await;
    Wallet::evm("bob").answer(&case, &login).expect_denied(403, "INVALID_SIGNATURE").await;
    complete(&case, &login, "not hex").expect_denied(403, "INVALID_SIGNATURE").await;
    let client = other_partners_client(&case, "Sandbox").await;
    case.note("Signatures for another network, other scopes and another client application.");
    for changes in [
        json!({ "network": "base-mainnet" }),
        json!({ "scopes": ["full-access"] }),
        json!({ "clientApplicationId": client["id"] }),
    ] {
        let other = ann.request_challenge(&case, changes).unrecorded().expect(200).await;
        complete(&case, &other, &ann.sign(&message(&login))).expect_denied(403, "INVALID_SIGNATURE").await;
    }
    case.note("A wrong signature does not spend the challenge.");
    ann.answer(&case, &login).expect(200).await;

    case.note("This policy takes XRPL's raw form only.");
    let signer = XrplWallet::ed25519(b"ann");
    let login = Wallet::Xrpl(signer.clone()).request_challenge(&case, json!({})).unrecorded().expect(200).await;
    let signed = signer.sign_transaction(&HEXUPPER.decode(message(&login).as_bytes()).unwrap()).unwrap();
    complete(&case, &login, &HEXUPPER.encode(&signed)).expect_denied(403, "INVALID_SIGNATURE").await;
    case.finish();
}

#[tokio::test]
async fn the_client_application_must_allow_the_site() {
    let case = start(case!()).await;
    let (ann, denial) = (Wallet::evm("ann"), "CLIENT_APPLICATION_DOMAIN_NOT_ALLOWED");
    for url in ["http://localhost:3001", "https://localhost:3000", "http://localhost:3000@other.example"] {
        ann.request_challenge(&case, json!({ "url": url })).expect_denied(403, denial).await;
    }
    let elsewhere = ann.init(&case, json!({ "url": "https://other.example" }));
    case.post("/auth/signup").json(elsewhere).expect_denied(403, denial).await;
    ann.request_challenge(&case, json!({})).header("Origin", "https://other.example").expect_denied(403, denial).await;
    ann.request_challenge(&case, json!({ "clientApplicationId": "app_none" })).expect_denied(403, "FORBIDDEN").await;
    case.finish();
}

#[tokio::test]
async fn a_bad_field_is_named() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    let miscased = "0xa3058369d6A481B1ff08F62B352409c3D709De9b";
    expect_invalid_field(ann.request_challenge(&case, json!({ "address": miscased })), "address").await;
    expect_invalid_field(ann.request_challenge(&case, json!({ "loginMethod": "solana" })), "loginMethod").await;
    for url in [json!(null), json!("localhost"), json!("http://localhost:3000/\nChain ID: 1")] {
        expect_invalid_field(ann.request_challenge(&case, json!({ "url": url })), "url").await;
    }
    let algorand = Wallet::Algorand(AlgorandWallet::from_seed(b"ann"));
    expect_invalid_field(algorand.request_challenge(&case, json!({ "address": "A".repeat(58) })), "address").await;
    expect_invalid_field(
        algorand.request_challenge(&case, json!({ "address": "A".repeat(1000) })).unrecorded(),
        "address",
    )
    .await;
    let xrpl = Wallet::Xrpl(XrplWallet::ed25519(b"ann"));
    expect_invalid_field(xrpl.request_challenge(&case, json!({ "publicKey": null })), "publicKey").await;
    expect_invalid_field(
        xrpl.request_challenge(&case, json!({ "address": "r3sNTMefq5gsRumMYsNznnX6yzzxVH6dTC" })),
        "address",
    )
    .await;
    case.finish();
}

#[tokio::test]
async fn a_login_needs_scopes_that_the_signer_can_see() {
    let case = start(case!()).await;
    let ann = Wallet::evm("ann");
    expect_invalid_field(ann.request_challenge(&case, json!({ "scopes": null })), "scopes").await;
    expect_invalid_field(ann.request_challenge(&case, json!({ "scopes": [] })), "scopes").await;
    expect_invalid_field(ann.request_challenge(&case, json!({ "scopes": ["cardholder-partner", "root"] })), "scopes.1")
        .await;
    let algorand = Wallet::Algorand(AlgorandWallet::from_seed(b"ann"));
    expect_invalid_field(algorand.request_challenge(&case, json!({ "scopes": ["full-access"] })), "scopes").await;
    let client = other_partners_client(&case, "Café {Noir}").await;
    let all = json!({ "clientApplicationId": client["id"], "scopes": ["full-access", "full-access:partner"] });
    let shown = message(&ann.request_challenge(&case, all).expect(200).await);
    assert!(shown.contains("(full-access); full access to your Caf? ?Noir? account (full-access:partner)"));
    case.finish();
}

#[tokio::test]
async fn logins_are_rate_limited() {
    let case = start(case!()).await;
    for _ in 0..600 {
        case.post("/auth/login-init").unrecorded().expect(400).await;
    }
    case.note("After 600 requests from this address.");
    Wallet::evm("ann").request_challenge(&case, json!({})).expect_denied(429, "TOO_MANY_REQUESTS").await;
    case.advance("1m");
    Wallet::evm("ann").request_challenge(&case, json!({})).expect(200).await;
    case.finish();
}
