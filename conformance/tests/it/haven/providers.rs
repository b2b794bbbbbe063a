//! Haven's cases for SSO and social login against a mock OpenID provider. The mock's authorization
//! code is the ID token itself, so a test controls the token by choosing the code.

use std::collections::HashMap;

use bytes::Bytes;
use http::{Request, Response};
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use wicketgate_conformance::{Call, Case, Jwt, Reply, Setup, case, json_response};
use wicketgate_engine::ports::Outage;
use wicketgate_protocols::jose::{Algorithm, SigningKey};
use wicketgate_protocols::signers::KeySigner;

use super::{Caller, Key, delivered_code, invitation, principal, register, run_step_unrecorded};

const ISSUER: &str = "https://login.example.com";
const REDIRECT_URI: &str = "https://app.example.com/back";
const ANN: &str = "ann@example.com";

fn key(seed: &str) -> SigningKey {
    let pem = KeySigner::p256(seed.as_bytes()).private_key_pem().unwrap();
    SigningKey::from_pem(Algorithm::ES256, pem.expose_secret()).unwrap()
}

fn pairs(encoded: &[u8]) -> HashMap<String, String> {
    url::form_urlencoded::parse(encoded).into_owned().collect()
}

/// The mock provider's discovery, JWKS and token endpoints. The code `unanswered` causes an outage,
/// and `unknown` causes `invalid_grant`.
fn provider(request: &Request<Bytes>) -> Result<Response<Bytes>, Outage> {
    let at = |path| format!("{ISSUER}/{path}");
    let (status, body) = match (request.uri().path(), pairs(request.body()).get("code").map(String::as_str)) {
        ("/keys", _) => (200, json!({ "keys": [key("provider").public_jwk()] })),
        ("/token", Some("unanswered")) => return Err(Outage::new("timed out")),
        ("/token", Some("unknown")) => (400, json!({ "error": "invalid_grant" })),
        ("/token", code) => (200, json!({ "id_token": code })),
        _ => {
            let (login, token) = (at("login"), at("token"));
            (
                200,
                json!({ "issuer": ISSUER, "jwks_uri": at("keys"), "authorization_endpoint": login, "token_endpoint": token }),
            )
        }
    };
    Ok(json_response(status, &body))
}

async fn with_sso(setup: Setup) -> Case {
    let setup = setup.env("HAVEN_SSO_ISSUER", ISSUER).env("HAVEN_SSO_CLIENT_ID", "app");
    setup
        .env("HAVEN_SSO_CLIENT_SECRET", "s3cret")
        .env("HAVEN_SSO_REDIRECT_URLS", REDIRECT_URI)
        .mock_http(provider)
        .start()
        .await
}

/// An ID token for Ann, with `changes` overriding its claims. Only the seed `provider` gives the
/// provider's real key.
fn id_token(case: &Case, seed: &str, changes: &Value) -> String {
    let expiry = case.now().seconds() + 60;
    let mut claims =
        json!({ "iss": ISSUER, "aud": "app", "exp": expiry, "sub": "1", "email": ANN, "email_verified": true });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    key(seed).sign(claims.to_string().as_bytes()).unwrap()
}

fn sso_init<'a>(case: &'a Case, client_id: &str, redirect: &str) -> Call<'a> {
    let asked = json!({ "orgId": case.export("org_id"), "clientId": client_id, "redirectUri": redirect });
    case.post("/auth/login/sso/init").json(asked)
}

/// The `code` and `state` that the provider's redirect would bring back for the login in `init`.
fn callback_body(case: &Case, init: &Reply, seed: &str, mut changes: Value) -> Value {
    let asked = pairs(init.text("/ssoRedirectUrl").split_once('?').unwrap().1.as_bytes());
    changes.as_object_mut().unwrap().entry("nonce").or_insert(asked["nonce"].clone().into());
    json!({ "code": id_token(case, seed, &changes), "state": asked["state"] })
}

/// Starts an SSO login, and returns the body that completes it.
async fn start_sso_login(case: &Case, seed: &str, changes: Value) -> Value {
    callback_body(case, &sso_init(case, "app", REDIRECT_URI).unrecorded().expect(200).await, seed, changes)
}

fn subject(login: &Reply) -> Value {
    Jwt::decode(&login.text("/token")).unwrap().claims["sub"].clone()
}

#[tokio::test]
async fn sso_logs_an_employee_in_once_for_each_state() {
    let case = with_sso(case!()).await;
    let id = principal(&case, ANN, "CustomerEmployee").await;
    let callback = callback_body(&case, &sso_init(&case, "app", REDIRECT_URI).expect(200).await, "provider", json!({}));
    assert_eq!(subject(&case.post("/auth/login/sso").json(callback.clone()).expect(200).await), id);
    case.post("/auth/login/sso").json(callback).expect_denied(400, "bad_state").await;
    let late = start_sso_login(&case, "provider", json!({ "exp": case.now().seconds() + 3600 })).await;
    case.advance("10m");
    case.post("/auth/login/sso").json(late).expect_denied(400, "bad_state").await;
    case.finish();
}

#[tokio::test]
async fn sso_starts_only_for_a_listed_url_client_and_organisation() {
    let case = with_sso(case!()).await;
    for unlisted in
        [format!("{REDIRECT_URI}/"), format!("{REDIRECT_URI}?next=1"), REDIRECT_URI.replace("https", "http")]
    {
        sso_init(&case, "app", &unlisted).expect_denied(400, "bad_client").await;
    }
    sso_init(&case, "another", REDIRECT_URI).expect_denied(400, "bad_client").await;
    case.step("update", "account", json!({ "id": case.export("org_id"), "sso": false })).await;
    sso_init(&case, "app", REDIRECT_URI).expect_denied(403, "method_disabled").await;
    case.finish();
}

#[tokio::test]
async fn sso_takes_only_the_id_token_of_this_login() {
    let case = with_sso(case!()).await;
    principal(&case, ANN, "CustomerEmployee").await;
    for (seed, changes) in [
        ("provider", json!({ "nonce": "another" })),
        ("provider", json!({ "nonce": null })),
        ("provider", json!({ "aud": "another" })),
        ("provider", json!({ "aud": ["app", "another"], "azp": "another" })),
        ("provider", json!({ "iss": "https://another.example.com" })),
        ("provider", json!({ "exp": case.now().seconds() - 60 })),
        ("stranger", json!({})),
    ] {
        let callback = start_sso_login(&case, seed, changes).await;
        case.post("/auth/login/sso").json(callback).expect_denied(401, "provider_refused").await;
    }
    for (code, status, error) in [("unknown", 401, "provider_refused"), ("unanswered", 503, "unavailable")] {
        let state = start_sso_login(&case, "provider", json!({})).await["state"].clone();
        case.post("/auth/login/sso").json(json!({ "code": code, "state": state })).expect_denied(status, error).await;
    }
    case.finish();
}

#[tokio::test]
async fn sso_links_an_employee_once_by_a_verified_email() {
    let case = with_sso(case!()).await;
    let id = principal(&case, ANN, "CustomerEmployee").await;
    let log_in = async |changes| case.post("/auth/login/sso").json(start_sso_login(&case, "provider", changes).await);
    log_in(json!({ "email_verified": false })).await.expect_denied(401, "unknown_user").await;
    log_in(json!({ "email": case.export("end_user") })).await.expect_denied(401, "unknown_user").await;
    log_in(json!({})).await.unrecorded().expect(200).await;
    case.note("Subject 1 is now linked. Its email may change, and no other subject gets in by that email.");
    assert_eq!(subject(&log_in(json!({ "email": "new@example.com" })).await.expect(200).await), id);
    log_in(json!({ "sub": "2" })).await.expect_denied(401, "unknown_user").await;
    case.finish();
}

#[tokio::test]
async fn a_social_user_is_an_issuer_and_subject() {
    let setup = case!().env("HAVEN_SOCIAL_ISSUER", ISSUER).env("HAVEN_SOCIAL_CLIENT_ID", "app");
    let case = setup.mock_http(provider).start().await;
    let ann = principal(&case, ANN, "EndUser").await;
    let log_in = |seed, changes| {
        let (token, org) = (id_token(&case, seed, &changes), case.export("org_id"));
        case.post("/auth/login/social")
            .json(json!({ "socialLoginProviderKind": "Oidc", "idToken": token, "orgId": org }))
    };
    let unverified = subject(&log_in("provider", json!({ "email_verified": false })).expect(200).await);
    let verified = subject(&log_in("provider", json!({ "sub": "2" })).expect(200).await);
    assert!(unverified != ann && verified != ann && unverified != verified);
    assert_eq!(subject(&log_in("provider", json!({ "email": "new@example.com" })).expect(200).await), unverified);
    log_in("provider", json!({ "aud": "another" })).expect_denied(401, "provider_refused").await;
    log_in("provider", json!({ "aud": ["app", "another"], "azp": "another" }))
        .expect_denied(401, "provider_refused")
        .await;
    log_in("provider", json!({ "aud": ["app", "another"], "azp": "app" })).unrecorded().expect(200).await;
    log_in("stranger", json!({})).expect_denied(401, "provider_refused").await;
    case.note("One ID token logs in more than once.");
    let token = id_token(&case, "provider", &json!({ "sub": "2" }));
    let asked = json!({ "socialLoginProviderKind": "Oidc", "idToken": token, "orgId": case.export("org_id") });
    let again = || case.post("/auth/login/social").json(asked.clone());
    for _ in 0..2 {
        assert_eq!(subject(&again().expect(200).await), verified);
    }
    case.step("revoke", "principal", json!({ "id": verified })).await;
    again().expect_denied(400, "deactivated_user").await;
    case.step("update", "account", json!({ "id": case.export("org_id"), "social_login": false })).await;
    log_in("provider", json!({})).expect_denied(403, "method_disabled").await;
    case.finish();
}

#[tokio::test]
async fn sso_and_social_login_share_no_user() {
    let case = with_sso(case!().env("HAVEN_SOCIAL_ISSUER", ISSUER).env("HAVEN_SOCIAL_CLIENT_ID", "app")).await;
    let social = async || {
        let (token, org) = (id_token(&case, "provider", &json!({})), case.export("org_id"));
        let asked = json!({ "socialLoginProviderKind": "Oidc", "idToken": token, "orgId": org });
        subject(&case.post("/auth/login/social").json(asked).expect(200).await)
    };
    let sso = async |changes| case.post("/auth/login/sso").json(start_sso_login(&case, "provider", changes).await);
    let customer = social().await;
    sso(json!({})).await.expect_denied(401, "unknown_user").await;
    case.note("Her email is still free for an invitation.");
    let service_account = Caller::service_account(&case, &["administrator"]).await;
    let invite =
        service_account.signed(&case, "/auth/users", json!({ "email": ANN, "kind": "CustomerEmployee" })).await;
    let employee = invite.expect(200).await.json["userId"].clone();
    case.next_delivery().await;
    assert_ne!(employee, customer);
    assert_eq!(subject(&sso(json!({})).await.expect(200).await), employee);
    assert_eq!(social().await, customer);
    case.finish();
}

#[tokio::test]
async fn sso_spends_the_invitation() {
    let case = with_sso(case!()).await;
    let begun = invitation(&case, ANN).await;
    let issued =
        run_step_unrecorded(&case, "issue", "registration_codes", json!({ "principal": begun.json["user"]["id"] }))
            .await;
    case.post("/auth/login/sso").json(start_sso_login(&case, "provider", json!({})).await).expect(200).await;
    case.note("Neither an unused code nor a registration under way enrols a key now.");
    let asked = json!({ "orgId": case.export("org_id"), "username": ANN, "registrationCode": issued["code"] });
    case.post("/auth/registration/init").json(asked).expect_denied(401, "bad_registration_code").await;
    let credential = json!({ "firstFactorCredential": Key("laptop").new_credential(&begun) });
    register(&case, &begun, credential).expect_denied(409, "conflict").await;
    case.finish();
}

#[tokio::test]
async fn sso_takes_an_invitation_for_7_days() {
    let case = with_sso(case!()).await;
    let service_account = Caller::service_account(&case, &["administrator"]).await;
    let invite = async || {
        let call =
            service_account.signed(&case, "/auth/users", json!({ "email": ANN, "kind": "CustomerEmployee" })).await;
        call.expect(200).await;
        delivered_code(&case).await;
    };
    let log_in = async || case.post("/auth/login/sso").json(start_sso_login(&case, "provider", json!({})).await);
    invite().await;
    case.advance("7d");
    log_in().await.expect_denied(400, "expired_registration_code").await;
    invite().await;
    case.advance("604799s");
    log_in().await.expect(200).await;
    case.finish();
}

#[tokio::test]
async fn sso_does_not_stand_for_a_second_factor() {
    let case = with_sso(case!()).await;
    let invited = invitation(&case, ANN).await;
    let log_in = async || case.post("/auth/login/sso").json(start_sso_login(&case, "provider", json!({})).await);
    let (first, second) = (Key("laptop").new_credential(&invited), Key("phone").new_credential(&invited));
    let two_factors = json!({ "firstFactorCredential": first, "secondFactorCredential": second });
    register(&case, &invited, two_factors).unrecorded().expect(200).await;
    case.note("She has registered two keys, which spent her invitation.");
    log_in().await.expect_denied(401, "unknown_user").await;
    let link = json!({ "issuer": format!("sso {ISSUER}"), "subject": "1", "principal": invited.json["user"]["id"] });
    case.step("create", "link", link).await;
    log_in().await.expect_denied(401, "second_factor_required").await;
    case.finish();
}

#[tokio::test]
async fn sso_is_off_without_a_provider() {
    let case = case!().start().await;
    sso_init(&case, "app", REDIRECT_URI).expect_denied(503, "unavailable").await;
    case.finish();
}
