//! Haven's cases for user actions, which are single-use tokens that authorize one signed request,
//! and for delegated login, in which a service account logs in on behalf of a user.

use serde_json::json;
use wicketgate_conformance::{Jwt, case};

use super::{ACTION_HEADER, Caller, answer, principal, run_step_unrecorded};

const DELEGATED: &str = "/auth/login/delegated";

#[tokio::test]
async fn a_delegated_login_names_its_actor() {
    let case = case!().start().await;
    let (service_account, body) =
        (Caller::service_account(&case, &["delegator"]).await, json!({ "username": case.export("end_user") }));
    let init = service_account.action_init(&case, "POST", DELEGATED, &body.to_string()).expect(200).await;
    let signed =
        case.post("/auth/action").bearer(&service_account.token).json(answer(&init, service_account.key.factor(&init)));
    let action = signed.expect(200).await.text("/userAction");
    let delegate =
        || case.post(DELEGATED).bearer(&service_account.token).header(ACTION_HEADER, &action).json(body.clone());
    let login = delegate().expect(200).await;
    let actor = Jwt::decode(&service_account.token).unwrap().claims["sub"].clone();
    assert_eq!(Jwt::decode(&login.text("/token")).unwrap().claims["act"]["sub"], actor);
    assert_eq!(login.decision["fields"]["actor"], actor, "{}", login.decision);
    let seen = case.get("/wallets").bearer(login.text("/token")).expect(200).await;
    assert_eq!(seen.json["actor"], actor);
    delegate().expect_denied(400, "spent_user_action").await;
    case.finish();
}

#[tokio::test]
async fn a_user_action_is_bound_to_its_signer_method_path_and_body() {
    let case = case!().start().await;
    let (service_account, ann) = (Caller::service_account(&case, &["delegator"]).await, Caller::end_user(&case).await);
    let body = json!({ "username": "ann@example.com" });
    let (delegate, payload) =
        (|| case.post(DELEGATED).bearer(&service_account.token).json(body.clone()), body.to_string());
    delegate().expect_denied(403, "bad_user_action").await;
    for (what, signer, method, path, payload) in [
        ("signer", &ann, "POST", DELEGATED, &*payload),
        ("method", &service_account, "PUT", DELEGATED, &payload),
        ("path", &service_account, "POST", "/wallets", &payload),
        ("body", &service_account, "POST", DELEGATED, "{}"),
    ] {
        let action = signer.sign_user_action(&case, method, path, payload).await;
        case.note(&format!("Another {what}."));
        delegate().header(ACTION_HEADER, action).expect_denied(403, "bad_user_action").await;
    }
    let action = service_account.sign_user_action(&case, "POST", DELEGATED, &payload).await;
    case.advance("5m");
    delegate().header(ACTION_HEADER, action).expect_denied(403, "bad_user_action").await;
    case.finish();
}

#[tokio::test]
async fn delegation_reaches_only_the_organisations_end_users() {
    let case = case!().start().await;
    let service_account = Caller::service_account(&case, &["delegator"]).await;
    principal(&case, "employee@example.com", "CustomerEmployee").await;
    service_account
        .signed(&case, DELEGATED, json!({ "username": "employee@example.com" }))
        .await
        .expect_denied(403, "forbidden")
        .await;
    let other = run_step_unrecorded(&case, "create", "account", json!({ "name": "Other" })).await;
    case.step("create", "principal", json!({ "name": "far@example.com", "tenant": other["id"], "kind": "EndUser" }))
        .await;
    service_account
        .signed(&case, DELEGATED, json!({ "username": "far@example.com" }))
        .await
        .expect_denied(401, "unknown_user")
        .await;
    case.finish();
}

#[tokio::test]
async fn delegation_needs_a_service_account_with_the_permission() {
    let case = case!().start().await;
    let (service_account, ann) =
        (Caller::service_account(&case, &["administrator"]).await, Caller::end_user(&case).await);
    let body = json!({ "username": case.export("end_user") });
    service_account.signed(&case, DELEGATED, body.clone()).await.expect_denied(403, "forbidden").await;
    let id = Jwt::decode(&ann.token).unwrap().claims["sub"].clone();
    case.step(
        "set",
        "membership",
        json!({ "principal": id, "account": case.export("org_id"), "roles": ["delegator"] }),
    )
    .await;
    ann.signed(&case, DELEGATED, body.clone()).await.expect_denied(403, "forbidden").await;
    case.post(DELEGATED).json(body).expect_denied(401, "bad_token").await;
    case.finish();
}
