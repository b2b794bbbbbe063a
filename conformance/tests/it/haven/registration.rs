//! Haven's cases for inviting users and registering their first credentials.

use serde_json::json;
use wicketgate_conformance::{Jwt, case};

use super::{Caller, Key, delivered_code, invitation, log_in, principal, register, run_step_unrecorded};

#[tokio::test]
async fn an_invited_employee_registers_a_key() {
    let (case, key) = (case!().start().await, Key("ann-key"));
    let service_account = Caller::service_account(&case, &["administrator"]).await;
    let employee = json!({ "email": "ann@example.com", "kind": "CustomerEmployee" });
    service_account.signed(&case, "/auth/users", employee).await.expect(200).await;
    let code = delivered_code(&case).await;
    let asked = json!({ "orgId": case.export("org_id"), "username": "ann@example.com", "registrationCode": code });
    let mut guess = asked.clone();
    guess["registrationCode"] = "0".into();
    for _ in 0..25 {
        case.post("/auth/registration/init")
            .json(guess.clone())
            .unrecorded()
            .expect_denied(401, "bad_registration_code")
            .await;
    }
    case.note("The right code, after 25 wrong ones.");
    let invited = case.post("/auth/registration/init").json(asked.clone()).expect(200).await;
    case.post("/auth/registration/init").json(asked).expect_denied(401, "bad_registration_code").await;
    case.get("/wallets").bearer(invited.text("/temporaryAuthenticationToken")).expect_denied(401, "bad_token").await;
    let body = json!({ "firstFactorCredential": key.new_credential(&invited) });
    register(&case, &invited, body.clone()).expect(200).await;
    register(&case, &invited, body).expect_denied(400, "bad_challenge").await;
    log_in(&case, "ann@example.com", &key).await;
    case.finish();
}

#[tokio::test]
async fn a_registration_code_lasts_7_days() {
    let case = case!().start().await;
    let id = principal(&case, "ann@example.com", "CustomerEmployee").await;
    let code =
        run_step_unrecorded(&case, "issue", "registration_codes", json!({ "principal": id })).await["code"].clone();
    case.advance("7d");
    let asked = json!({ "orgId": case.export("org_id"), "username": "ann@example.com", "registrationCode": code });
    case.post("/auth/registration/init").json(asked).expect_denied(400, "expired_registration_code").await;
    case.finish();
}

#[tokio::test]
async fn a_refused_registration_can_be_tried_again() {
    let (case, key) = (case!().start().await, Key("ann-key"));
    let (invited, other) = (invitation(&case, "ann@example.com").await, invitation(&case, "bob@example.com").await);
    let own = key.new_credential(&invited);
    let stale = json!({ "firstFactorCredential": key.new_credential(&other) });
    register(&case, &invited, stale).expect_denied(401, "bad_signature").await;
    let recovery = json!({ "firstFactorCredential": own, "recoveryCredential": { "credentialKind": "RecoveryKey" } });
    register(&case, &invited, recovery).expect_denied(400, "unsupported").await;
    let twice = json!({ "firstFactorCredential": own, "secondFactorCredential": own });
    register(&case, &invited, twice).expect_denied(409, "conflict").await;
    register(&case, &invited, json!({ "firstFactorCredential": own })).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn a_service_account_registers_only_new_end_users() {
    let case = case!().start().await;
    let service_account = Caller::service_account(&case, &["administrator", "delegator"]).await;
    let (path, newcomer) = ("/auth/registration/delegated", json!({ "email": "eve@example.com", "kind": "EndUser" }));
    let invited = service_account.signed(&case, path, newcomer.clone()).await.expect(200).await;
    register(&case, &invited, json!({ "firstFactorCredential": Key("eve-key").new_credential(&invited) }))
        .expect(200)
        .await;
    service_account.signed(&case, path, newcomer).await.expect_denied(409, "conflict").await;
    case.finish();
}

#[tokio::test]
async fn delegated_registration_needs_both_permissions() {
    let case = case!().start().await;
    let service_account = Caller::service_account(&case, &[]).await;
    let id = Jwt::decode(&service_account.token).unwrap().claims["sub"].clone();
    for role in ["administrator", "delegator"] {
        case.step("set", "membership", json!({ "principal": id, "account": case.export("org_id"), "roles": [role] }))
            .await;
        let newcomer = json!({ "email": "eve@example.com", "kind": "EndUser" });
        service_account
            .signed(&case, "/auth/registration/delegated", newcomer)
            .await
            .expect_denied(403, "forbidden")
            .await;
    }
    case.finish();
}
