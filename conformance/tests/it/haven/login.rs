//! Haven's cases for logging in with a key, a passkey or a password-protected key, and for logging
//! out.

use serde_json::{Value, json};
use wicketgate_conformance::{Call, Case, Jwt, Reply, case};
use wicketgate_engine::MAX_BODY_BYTES;
use wicketgate_protocols::signers::Authenticator;

use super::{
    Key, answer, base64url, delivered_code, invitation, log_in, login_init, principal, register, run_step_unrecorded,
};

const ANN: &str = "ann@example.com";
const ORIGIN: &str = "http://localhost:3000";

#[tokio::test]
async fn a_key_answers_a_challenge_once() {
    let (case, key) = (case!().start().await, Key("ann-key"));
    let id = key.create_owner(&case, ANN, "EndUser").await;
    let init = login_init(&case, ANN).expect(200).await;
    assert_eq!(init.json["allowCredentials"]["key"], json!([{ "type": "public-key", "id": "ann-key" }]));
    let signed = answer(&init, key.factor(&init));
    let token = case.post("/auth/login").json(signed.clone()).expect(200).await.text("/token");
    assert_eq!(Jwt::decode(&token).unwrap().claims["https://custom/app_metadata"]["orgId"], case.export("org_id"));
    assert_eq!(case.get("/wallets").bearer(&token).expect(200).await.json["subject"], id);
    case.post("/auth/login").json(signed).expect_denied(400, "bad_challenge").await;
    case.finish();
}

#[tokio::test]
async fn a_login_needs_the_users_own_key_in_time() {
    let (case, key, other) = (case!().start().await, Key("ann-key"), Key("bob-key"));
    key.create_owner(&case, ANN, "EndUser").await;
    other.create_owner(&case, "bob@example.com", "EndUser").await;
    let earlier = login_init(&case, ANN).unrecorded().expect(200).await;
    let init = login_init(&case, ANN).unrecorded().expect(200).await;
    case.note("Another user's key, then a signature of another challenge.");
    case.post("/auth/login").json(answer(&init, other.factor(&init))).expect_denied(401, "bad_signature").await;
    case.post("/auth/login").json(answer(&init, key.factor(&earlier))).expect_denied(401, "bad_signature").await;
    let password = json!({ "kind": "Password", "password": "not supported" });
    case.post("/auth/login").json(answer(&init, password)).expect_denied(400, "bad_request").await;
    case.advance("5m");
    case.post("/auth/login").json(answer(&init, key.factor(&init))).expect_denied(400, "bad_challenge").await;
    case.finish();
}

#[tokio::test]
async fn a_login_needs_an_active_user_with_a_credential() {
    let case = case!().start().await;
    login_init(&case, ANN).expect_denied(401, "unknown_user").await;
    let id = principal(&case, ANN, "EndUser").await;
    login_init(&case, ANN).expect_denied(401, "no_credential").await;
    case.step("revoke", "principal", json!({ "id": id })).await;
    login_init(&case, ANN).expect_denied(400, "deactivated_user").await;
    case.finish();
}

#[tokio::test]
async fn a_token_ends_at_logout_or_after_6_hours() {
    let (case, key) = (case!().start().await, Key("ann-key"));
    key.create_owner(&case, ANN, "EndUser").await;
    let (one, two, three) =
        (log_in(&case, ANN, &key).await, log_in(&case, ANN, &key).await, log_in(&case, ANN, &key).await);
    case.put("/auth/logout").bearer(&one).expect(200).await;
    case.get("/wallets").bearer(&one).expect_denied(401, "bad_token").await;
    case.put("/auth/logout").bearer(&two).json(json!({ "allSessions": true })).expect(200).await;
    case.get("/wallets").bearer(&three).expect_denied(401, "bad_token").await;
    let last = log_in(&case, ANN, &key).await;
    case.advance("6h");
    case.get("/wallets").bearer(&last).expect_denied(401, "bad_token").await;
    case.get("/wallets").expect_denied(401, "bad_token").await;
    case.finish();
}

/// The body that answers the challenge in `init` with a passkey, from a page at `origin`.
fn passkey_factor(device: &Authenticator, init: &Reply, origin: &str, user_id: &str) -> Value {
    let got = device.get("localhost", origin, init.text("/challenge").as_bytes());
    let assertion = json!({
        "credId": base64url(device.credential_id()),
        "clientData": base64url(got.client_data_json),
        "authenticatorData": base64url(got.authenticator_data),
        "signature": base64url(got.signature),
        "userHandle": base64url(user_id),
    });
    answer(init, json!({ "kind": "Fido2", "credentialAssertion": assertion }))
}

#[tokio::test]
async fn a_passkey_logs_in_with_or_without_a_username() {
    let (case, device) = (case!().start().await, Authenticator::es256(b"ann"));
    let invited = invitation(&case, ANN).await;
    let (made, id) =
        (device.create("localhost", ORIGIN, invited.text("/challenge").as_bytes()), invited.text("/user/id"));
    let info = json!({
        "credId": base64url(device.credential_id()),
        "clientData": base64url(made.client_data_json),
        "attestationData": base64url(made.attestation_object),
    });
    let credential = json!({ "credentialKind": "Fido2", "credentialInfo": info });
    register(&case, &invited, json!({ "firstFactorCredential": credential })).expect(200).await;
    let init = login_init(&case, ANN).expect(200).await;
    case.post("/auth/login").json(passkey_factor(&device, &init, ORIGIN, &id)).expect(200).await;

    let init = case.post("/auth/login/init").json(json!({ "orgId": case.export("org_id") })).expect(200).await;
    assert_eq!(init.json["allowCredentials"]["webauthn"], json!([]));
    case.note("From a page that is not listed, then from one that is.");
    let phished = passkey_factor(&device, &init, "http://localhost:3001", &id);
    case.post("/auth/login").json(phished).expect_denied(401, "bad_signature").await;
    let login = case.post("/auth/login").json(passkey_factor(&device, &init, ORIGIN, &id)).expect(200).await;
    assert_eq!(Jwt::decode(&login.text("/token")).unwrap().claims["sub"], id);
    case.finish();
}

#[tokio::test]
async fn a_second_factor_is_needed_and_must_differ() {
    let (case, laptop, phone) = (case!().start().await, Key("laptop"), Key("phone"));
    let invited = invitation(&case, ANN).await;
    let (first, second) = (laptop.new_credential(&invited), phone.new_credential(&invited));
    let two_factors = json!({ "firstFactorCredential": first, "secondFactorCredential": second });
    register(&case, &invited, two_factors).unrecorded().expect(200).await;
    let init = login_init(&case, ANN).expect(200).await;
    let mut body = answer(&init, laptop.factor(&init));
    case.post("/auth/login").json(body.clone()).expect_denied(401, "second_factor_required").await;
    body["secondFactor"] = laptop.factor(&init);
    case.post("/auth/login").json(body.clone()).expect_denied(401, "bad_signature").await;
    body["secondFactor"] = phone.factor(&init);
    case.post("/auth/login").json(body).expect(200).await;
    case.finish();
}

fn ask_for_code<'a>(case: &'a Case, username: &str) -> Call<'a> {
    case.post("/auth/login/code").json(json!({ "orgId": case.export("org_id"), "username": username }))
}

fn init_with_code<'a>(case: &'a Case, code: &str) -> Call<'a> {
    case.post("/auth/login/init").json(json!({ "orgId": case.export("org_id"), "username": ANN, "loginCode": code }))
}

#[tokio::test]
async fn a_login_code_unlocks_the_encrypted_key_once() {
    let setup =
        case!().env("HAVEN_DELIVERY_URL", "smtps://mail.example.com").env("HAVEN_MAIL_SENDER", "login@example.com");
    let (case, key) = (setup.start().await, Key("sealed-key"));
    let invited = invitation(&case, ANN).await;
    let mut credential = key.new_credential(&invited);
    credential["credentialKind"] = "PasswordProtectedKey".into();
    credential["encryptedPrivateKey"] = "opaque to the server".into();
    register(&case, &invited, json!({ "firstFactorCredential": credential })).expect(200).await;
    let signed = |init: &Reply| {
        let mut factor = key.factor(init);
        factor["kind"] = "PasswordProtectedKey".into();
        answer(init, factor)
    };
    let locked = login_init(&case, ANN).expect(200).await;
    assert!(!locked.body.contains("opaque"));
    case.note("A client that kept the key needs a code all the same, under whichever kind it signs.");
    case.post("/auth/login").json(signed(&locked)).expect_denied(403, "bad_login_code").await;
    case.post("/auth/login").json(answer(&locked, key.factor(&locked))).expect_denied(401, "bad_signature").await;

    let unknown = ask_for_code(&case, "nobody@example.com").expect(200).await;
    assert_eq!(ask_for_code(&case, ANN).expect(200).await.body, unknown.body);
    let code = delivered_code(&case).await;
    let init = init_with_code(&case, &code).expect(200).await;
    assert_eq!(init.text("/allowCredentials/passwordProtectedKey/0/encryptedPrivateKey"), "opaque to the server");
    init_with_code(&case, &code).expect_denied(403, "bad_login_code").await;
    case.post("/auth/login").json(signed(&init)).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn login_codes_outlast_guesses_and_are_bounded_in_time_and_number() {
    let case = case!().start().await;
    let id = Key("ann-key").create_owner(&case, ANN, "EndUser").await;
    let new_code =
        async || run_step_unrecorded(&case, "issue", "login_codes", json!({ "principal": id })).await["code"].clone();
    let guessed = new_code().await;
    for _ in 0..5 {
        init_with_code(&case, "0000-0000-0000-0000").unrecorded().expect_denied(403, "bad_login_code").await;
    }
    case.note("The right code, after five wrong ones.");
    init_with_code(&case, guessed.as_str().unwrap()).expect(200).await;
    let late = new_code().await;
    case.advance("10m");
    init_with_code(&case, late.as_str().unwrap()).expect_denied(403, "bad_login_code").await;
    for _ in 0..5 {
        ask_for_code(&case, "nobody@example.com").unrecorded().expect(200).await;
    }
    case.note("The sixth request for one name.");
    ask_for_code(&case, "nobody@example.com").expect_denied(429, "rate_limited").await;
    case.finish();
}

#[tokio::test]
async fn a_wrong_path_method_or_size_is_refused() {
    let case = case!().start().await;
    case.get("/nothing").expect_denied(404, "no_route").await;
    case.post("/wallets").expect_denied(405, "wrong_method").await;
    case.post("/auth/login")
        .body("application/json", vec![b' '; MAX_BODY_BYTES + 1])
        .expect_denied(413, "too_large")
        .await;
    case.finish();
}
