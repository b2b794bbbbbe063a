//! PERS's cases for exchanging an identity provider's token for a session, refreshing the session,
//! fetching the provider's JWKS and publishing the policy's own.

use serde_json::{Value, json};
use wicketgate_conformance::{START, Setup, case, json_response};
use wicketgate_protocols::jose::SigningKey;

use super::{exchange, key_of, log_in, mask_key, new_pem, refresh, start, with_project_key};

/// Configures a mock provider whose JWKS endpoint answers with this status and body.
fn with_provider(setup: Setup, status: u16, keys: Value) -> Setup {
    setup
        .env("PERS_PROVIDER_ISSUER", "https://login.example.com")
        .env("PERS_PROVIDER_JWKS_URL", "https://login.example.com/keys")
        .env("PERS_PROVIDER_AUDIENCE", "resort")
        .mock_http(move |_| Ok(json_response(status, &keys)))
}

/// The body of an exchange request, with a provider token whose claims `changes` overrides.
fn signed_by(key: &SigningKey, changes: Value) -> Value {
    let mut claims =
        json!({ "iss": "https://login.example.com", "aud": "resort", "sub": "ada", "exp": START.seconds() + 600 });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    json!({ "authToken": key.sign(claims.to_string().as_bytes()).unwrap() })
}

#[tokio::test]
async fn a_providers_token_buys_a_users_tokens() {
    let (key, unknown_key) = (key_of(&new_pem()), key_of(&new_pem()));
    let case = start(with_provider(case!(), 200, json!({ "keys": [key.public_jwk()] }))).await;
    mask_key(&case, &key, "provider");
    mask_key(&case, &unknown_key, "stranger");
    case.engine().maintain().await;
    let first = exchange(&case, signed_by(&key, json!({ "email": "ada@example.com" }))).expect(200).await;
    let me = with_project_key(&case, "GET", "/users/me").bearer(first.text("/accessToken")).expect(200).await;
    assert_eq!(me.header("x-auth-subject"), first.text("/user/id"));
    let again = exchange(&case, signed_by(&key, json!({ "aud": ["other", "resort"] }))).expect(200).await;
    assert_eq!(again.text("/user/id"), first.text("/user/id"));

    for body in [
        signed_by(&key, json!({ "aud": "other" })),
        signed_by(&key, json!({ "iss": "https://other.example.com" })),
        signed_by(&key, json!({ "exp": START.seconds() - 60 })),
        signed_by(&unknown_key, json!({})),
        json!({ "authToken": first.text("/accessToken") }),
    ] {
        exchange(&case, body).expect_denied(401, "INVALID_AUTH_TOKEN").await;
    }
    case.finish();
}

#[tokio::test]
async fn without_the_providers_keys_the_exchange_is_unavailable() {
    let key = key_of(&new_pem());
    let case = start(with_provider(case!(), 500, json!({}))).await;
    mask_key(&case, &key, "provider");
    case.engine().maintain().await;
    let denial = exchange(&case, signed_by(&key, json!({}))).expect_denied(503, "SERVICE_UNAVAILABLE").await;
    assert_eq!(denial.json["retryable"], true);
    with_project_key(&case, "GET", "/campaigns").expect(200).await;
    case.finish();
}

#[tokio::test]
async fn the_exchange_checks_its_body() {
    let case = start(case!()).await;
    let token = case.export("provider_token");
    case.post("/auth/token").json(json!({ "authToken": token })).expect_denied(401, "PROJECT_KEY_REQUIRED").await;
    for body in
        [json!({ "rawLoginData": { "email": "a@example.com" } }), json!({ "authToken": token, "authType": "system" })]
    {
        exchange(&case, body).expect_denied(400, "VALIDATION_ERROR").await;
    }
    case.finish();
}

#[tokio::test]
async fn access_lasts_15_minutes_and_refresh_a_day() {
    let case = start(case!()).await;
    let first = log_in(&case, "user").expect(200).await;
    case.advance("899s");
    with_project_key(&case, "GET", "/users/me").bearer(first.text("/accessToken")).expect(200).await;
    case.advance("1s");
    with_project_key(&case, "GET", "/users/me")
        .bearer(first.text("/accessToken"))
        .expect_denied(401, "AUTHENTICATION_REQUIRED")
        .await;
    case.note("A client may send its expired token along.");
    let second = refresh(&case, &first).bearer(first.text("/accessToken")).expect(200).await;
    case.advance("1d");
    refresh(&case, &second).expect_denied(401, "INVALID_REFRESH_TOKEN").await;
    case.finish();
}

#[tokio::test]
async fn a_refresh_token_works_once() {
    let case = start(case!()).await;
    let first = log_in(&case, "user").unrecorded().expect(200).await;
    let send_refresh = || case.post("/auth/refresh").json(json!({ "refreshToken": first.text("/refreshToken") }));
    send_refresh().expect_denied(401, "PROJECT_KEY_REQUIRED").await;
    send_refresh()
        .header("X-Project-Key", case.export("other_project_key"))
        .expect_denied(403, "TENANT_MISMATCH")
        .await;
    with_project_key(&case, "GET", "/users/me")
        .bearer(first.text("/refreshToken"))
        .expect_denied(401, "AUTHENTICATION_REQUIRED")
        .await;
    let second = refresh(&case, &first).expect(200).await;
    case.note("Its reuse ends the session.");
    refresh(&case, &first).expect_denied(401, "INVALID_REFRESH_TOKEN").await;
    refresh(&case, &second).expect_denied(401, "INVALID_REFRESH_TOKEN").await;
    case.finish();
}

#[tokio::test]
async fn a_revoked_user_is_not_found() {
    let case = start(case!()).await;
    let tokens = log_in(&case, "user").unrecorded().expect(200).await;
    case.step("revoke", "principal", json!({ "id": tokens.text("/user/id") })).await;
    log_in(&case, "user").expect_denied(404, "USER_NOT_FOUND").await;
    with_project_key(&case, "GET", "/users/me")
        .bearer(tokens.text("/accessToken"))
        .expect_denied(401, "AUTHENTICATION_REQUIRED")
        .await;
    refresh(&case, &tokens).expect_denied(401, "INVALID_REFRESH_TOKEN").await;
    case.finish();
}

#[tokio::test]
async fn our_keys_are_published() {
    let spare = new_pem();
    let case = start(case!().env("PERS_SPARE_SIGNING_KEY", &spare)).await;
    mask_key(&case, &key_of(&spare), "spare");
    let published = case.get("/.well-known/jwks.json").expect(200).await;
    assert_eq!(Some(&*published.text("/keys/1/kid")), key_of(&spare).key_id());
    case.finish();
}
