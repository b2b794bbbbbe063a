//! Haven's cases for personal access tokens, and for logging in with the key of such a token or of
//! a service account.

use serde_json::{Value, json};
use wicketgate_conformance::{Case, Reply, case};

use super::{ACTION_HEADER, Caller, Key, answer, invitation, log_in, login_init, register};

const ANN: &str = "ann@example.com";

/// Signs the challenge in `init` with a token's key. The server chose the key's credential id when
/// it created the token, and `made` is that reply.
fn factor(key: &Key, made: &Reply, init: &Reply) -> Value {
    let mut factor = key.factor(init);
    factor["credentialAssertion"]["credId"] = made.json["credId"].clone();
    factor
}

/// The body that answers the challenge in `init` with two factors.
fn two_factors(init: &Reply, first: Value, second: Value) -> Value {
    let mut body = answer(init, first);
    body["secondFactor"] = second;
    body
}

async fn log_in_by(case: &Case, key: &Key, made: &Reply) -> String {
    let init = login_init(case, ANN).unrecorded().expect(200).await;
    case.post("/auth/login").json(answer(&init, factor(key, made, &init))).expect(200).await.text("/token")
}

#[tokio::test]
async fn a_personal_access_token_has_its_own_key() {
    let (case, key) = (case!().start().await, Key("script"));
    let ann = Caller::end_user(&case).await;
    let made =
        ann.signed(&case, "/auth/pats", json!({ "name": "Script", "publicKey": key.pem() })).await.expect(200).await;
    let (token, other) = (log_in_by(&case, &key, &made).await, log_in_by(&case, &key, &made).await);
    case.put("/auth/logout").bearer(&other).expect(200).await;
    case.get("/wallets").bearer(&other).expect_denied(401, "bad_token").await;
    case.get("/wallets").bearer(made.text("/accessToken")).expect(200).await;
    assert_eq!(case.get("/wallets").bearer(&token).expect(200).await.json["surface"], "personal_token");

    case.note("A login by its key makes no further token, even with a user action.");
    let (script, child) = (Caller { token, key }, json!({ "name": "Child", "publicKey": Key("child").pem() }));
    let init = script.action_init(&case, "POST", "/auth/pats", &child.to_string()).unrecorded().expect(200).await;
    let signed = case.post("/auth/action").bearer(&script.token).json(answer(&init, factor(&script.key, &made, &init)));
    let action = signed.unrecorded().expect(200).await.text("/userAction");
    let minted = case.post("/auth/pats").bearer(&script.token).header(ACTION_HEADER, action).json(child);
    minted.expect_denied(403, "forbidden").await;

    let path = format!("/auth/pats/{}", made.text("/tokenId"));
    let action = ann.sign_user_action(&case, "DELETE", &path, "").await;
    case.delete(&path).bearer(&ann.token).header(ACTION_HEADER, action).expect(200).await;
    case.get("/wallets").bearer(made.text("/accessToken")).expect_denied(401, "bad_token").await;
    case.get("/wallets").bearer(&script.token).expect_denied(401, "bad_token").await;
    let action = ann.sign_user_action(&case, "DELETE", &path, "").await;
    case.delete(&path).bearer(&ann.token).header(ACTION_HEADER, action).expect_denied(404, "not_found").await;
    case.finish();
}

#[tokio::test]
async fn a_personal_access_token_has_its_users_permissions_and_outlives_logout() {
    let (case, key) = (case!().start().await, Key("script"));
    let ann = Caller::end_user(&case).await;
    let make = ann.signed(&case, "/auth/pats", json!({ "name": "Script", "publicKey": key.pem() })).await;
    let made = make.unrecorded().expect(200).await;
    let held =
        json!({ "principal": made.json["linkedUserId"], "account": case.export("org_id"), "roles": ["administrator"] });
    case.step("set", "membership", held).await;
    let login = log_in_by(&case, &key, &made).await;
    case.put("/auth/logout").bearer(made.text("/accessToken")).expect_denied(403, "forbidden").await;
    case.put("/auth/logout")
        .bearer(&login)
        .json(json!({ "allSessions": true }))
        .expect_denied(400, "unsupported")
        .await;
    case.put("/auth/logout").bearer(&ann.token).json(json!({ "allSessions": true })).expect(200).await;
    for token in [&made.text("/accessToken"), &login] {
        assert_eq!(
            case.get("/wallets").bearer(token).expect(200).await.header("x-auth-permissions"),
            "Auth:Users:Create"
        );
    }
    case.step("revoke", "principal", json!({ "id": made.json["linkedUserId"] })).await;
    case.get("/wallets").bearer(made.text("/accessToken")).expect_denied(401, "bad_token").await;
    case.finish();
}

#[tokio::test]
async fn a_tokens_key_is_none_of_its_users_factors() {
    let (case, laptop, phone) = (case!().start().await, Key("laptop"), Key("phone"));
    let invited = invitation(&case, ANN).await;
    let (first, second) = (laptop.new_credential(&invited), phone.new_credential(&invited));
    let enrolled = json!({ "firstFactorCredential": first, "secondFactorCredential": second });
    register(&case, &invited, enrolled).unrecorded().expect(200).await;
    let own = |init: &Reply| two_factors(init, laptop.factor(init), phone.factor(init));
    let init = login_init(&case, ANN).unrecorded().expect(200).await;
    let token = case.post("/auth/login").json(own(&init)).unrecorded().expect(200).await.text("/token");
    let ann = Caller { token, key: Key("laptop") };
    let make = async |key: &Key| {
        let body = json!({ "name": key.0, "publicKey": key.pem() });
        let init = ann.action_init(&case, "POST", "/auth/pats", &body.to_string()).unrecorded().expect(200).await;
        let action = case.post("/auth/action").bearer(&ann.token).json(own(&init)).unrecorded().expect(200).await;
        let call = case.post("/auth/pats").bearer(&ann.token).header(ACTION_HEADER, action.text("/userAction"));
        call.json(body).unrecorded().expect(200).await
    };
    let (one, two) = (Key("one"), Key("two"));
    let (made_one, made_two) = (make(&one).await, make(&two).await);

    let login = login_init(&case, ANN).unrecorded().expect(200).await;
    let action = ann.action_init(&case, "POST", "/wallets", "").expect(200).await;
    assert_eq!(action.json["allowCredentials"]["key"].as_array().unwrap().len(), 2);
    for (path, init) in [("/auth/login", &login), ("/auth/action", &action)] {
        let (one, two, own) = (factor(&one, &made_one, init), factor(&two, &made_two, init), laptop.factor(init));
        for (first, second) in [(&one, &two), (&one, &own), (&own, &one)] {
            let call = case.post(path).bearer(&ann.token).json(two_factors(init, first.clone(), second.clone()));
            call.expect_denied(401, "bad_signature").await;
        }
    }
    case.note("Alone, it logs the token in.");
    let token = log_in_by(&case, &one, &made_one).await;
    assert_eq!(case.get("/wallets").bearer(&token).expect(200).await.json["surface"], "personal_token");
    case.advance("6h");
    case.get("/wallets").bearer(&token).expect_denied(401, "bad_token").await;
    case.finish();
}

#[tokio::test]
async fn a_service_account_logs_in_as_one() {
    let case = case!().start().await;
    let service_account = Caller::service_account(&case, &[]).await;
    let token = log_in(&case, "robot", &service_account.key).await;
    assert_eq!(case.get("/wallets").bearer(&token).expect(200).await.json["surface"], "service_account");
    case.put("/auth/logout").bearer(&service_account.token).expect_denied(403, "forbidden").await;
    let token_of_its_own = json!({ "name": "Script", "publicKey": Key("script").pem() });
    service_account.signed(&case, "/auth/pats", token_of_its_own).await.expect_denied(403, "forbidden").await;
    case.advance("6h");
    case.get("/wallets").bearer(&token).expect_denied(401, "bad_token").await;
    case.finish();
}
