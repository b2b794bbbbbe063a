//! Tests `allow` rules and tenants, and the headers that a backend and a denied client receive.

use serde_json::json;
use wicketgate_engine::Mode;

use crate::harness::{Harness, text};

const POLICY: &str = r#"
secret unset = env "UNSET"
scope read, write
error not_yours 403 "Not yours."
surface api: api_key { from bearer; prefix "ak_"; attributes { scopes: [scope] } }
surface project: api_key { from header "X-Project" or bearer; prefix "pk_"; context }
surface user: jwt {
  from header "X-User" or bearer
  algorithm HS256
  key key
  claims { sub: string, tenant: string?, tags: [string] = [], kind = "user" }
  forward { "X-Tags": user.tags }
  log { tags: user.tags }
}
surface off: jwt { from bearer; algorithm HS256; key unset; claims { sub: string, kind = "off" } }
route GET "/either" { allow api with read; allow user }
route GET "/optional" { allow user; allow anyone }
route GET "/both" { allow user and project }
route GET "/user-or-project" { allow user; allow project }
route GET "/users/{id}" { allow user when user.sub == path.id else not_yours; allow user when "staff" in user.tags }
route GET "/off-first" { allow off; allow api }
route GET "/off-last" { allow api; allow off; allow anyone }
"#;

/// Builds the engine in the mode that leaves the surface `off` unconfigured.
fn harness() -> Harness {
    Harness::with(POLICY, |builder| builder.mode(Mode::Administration))
}

async fn user(harness: &Harness, tenant: Option<&str>) -> String {
    harness.token("issue user", json!({ "sub": "u1", "tenant": tenant })).await
}

async fn key(harness: &Harness, scopes: &str) -> String {
    harness.token("issue api", json!({ "account": "t1", "scopes": scopes })).await
}

#[tokio::test]
async fn alternatives_are_tried_past_absent_and_unrecognized_but_not_past_invalid() {
    let harness = harness();
    let (user, either) = (user(&harness, None).await, || harness.call("GET /either"));
    assert_eq!(
        either().bearer(&key(&harness, "read").await).expect_decision(200, "allowed").await.json["surface"],
        "api"
    );
    assert_eq!(either().bearer(&user).expect_decision(200, "allowed").await.json["surface"], "user");
    either().header("X-User", &user).expect_decision(200, "allowed").await;
    either().expect_decision(401, "missing").await;
    either().bearer("neither").expect_decision(401, "invalid").await;
    either().bearer("ak_wrong").header("X-User", &user).expect_decision(401, "invalid").await;
    either().bearer(&key(&harness, "write").await).header("X-User", &user).expect_decision(403, "forbidden").await;
    either().header("X-User", &user).header("X-User", &user).expect_decision(400, "ambiguous").await;
}

#[tokio::test]
async fn a_bad_credential_is_never_taken_for_none() {
    let harness = harness();
    let user = user(&harness, None).await;
    assert_eq!(harness.call("GET /optional").expect_decision(200, "allowed").await.header("x-auth-surface"), "");
    assert_eq!(
        harness.call("GET /optional").bearer(&user).expect_decision(200, "allowed").await.header("x-auth-subject"),
        "u1"
    );
    harness.call("GET /optional").bearer("unknown").expect_decision(401, "invalid").await;
    harness.clock.advance_millis(3_600_000);
    harness.call("GET /optional").bearer(&user).expect_decision(401, "expired").await;
}

#[tokio::test]
async fn later_lines_serve_the_same_caller_and_the_first_names_the_error() {
    let harness = harness();
    let (plain, staff) =
        (user(&harness, None).await, harness.token("issue user", json!({ "sub": "u9", "tags": "staff" })).await);
    harness.call("GET /users/u1").bearer(&plain).expect_decision(200, "allowed").await;
    harness.call("GET /users/u2").bearer(&staff).expect_decision(200, "allowed").await;
    let refused = harness.call("GET /users/u2").bearer(&plain).expect_decision(403, "forbidden").await;
    assert_eq!(refused.json, json!({ "error": { "code": "not_yours", "message": "Not yours." } }));
    let line = harness.engine.policy().text().lines().nth(refused.log["line"].as_u64().unwrap() as usize - 1);
    assert!(line.unwrap().contains("else not_yours"));
    assert_eq!(refused.log["subject"], "u1");
}

#[tokio::test]
async fn the_credentials_of_a_request_share_a_tenant() {
    let harness = harness();
    let project = harness.token("issue project", json!({ "account": "t1" })).await;
    let (ours, theirs, homeless) =
        (user(&harness, Some("t1")).await, user(&harness, Some("t2")).await, user(&harness, None).await);
    for line in ["GET /both", "GET /either"] {
        let with = |user: &str| harness.call(line).bearer(user).header("X-Project", &project);
        let allowed = with(&ours).expect_decision(200, "allowed").await;
        assert_eq!([allowed.header("x-auth-subject"), allowed.header("x-auth-tenant")], ["u1", "t1"]);
        assert_eq!(allowed.headers.get_all("x-auth-tenant").iter().count(), 1);
        with(&theirs).expect_decision(403, "wrong_tenant").await;
        with(&homeless).expect_decision(403, "wrong_tenant").await;
        harness.call(line).bearer(&ours).header("X-Project", "pk_wrong").expect_decision(401, "invalid").await;
    }
    harness.call("GET /both").header("X-User", &ours).expect_decision(401, "missing").await;
    harness.call("GET /both").header("X-Project", &project).expect_decision(401, "missing").await;
}

#[tokio::test]
async fn a_tenant_only_key_names_a_tenant_and_no_caller_from_any_of_its_sources() {
    let harness = harness();
    let (project, call) =
        (harness.token("issue project", json!({ "account": "t1" })).await, harness.call("GET /user-or-project"));
    for call in [call.clone().header("X-Project", &project), call.clone().bearer(&project)] {
        let allowed = call.expect_decision(200, "allowed").await;
        assert_eq!(["tenant", "subject", "surface"].map(|it| allowed.header(&format!("x-auth-{it}"))), ["t1", "", ""]);
    }
    call.clone().bearer("unknown").expect_decision(401, "invalid").await;
    call.header("X-User", "unknown").header("X-Project", &project).expect_decision(401, "invalid").await;
}

#[tokio::test]
async fn a_surface_that_is_unconfigured_does_not_stop_the_others() {
    let harness = harness();
    for line in ["GET /off-first", "GET /off-last"] {
        harness.call(line).bearer(&key(&harness, "read").await).expect_decision(200, "allowed").await;
        harness.call(line).bearer("ak_wrong").expect_decision(401, "invalid").await;
        let unsure = harness.call(line).bearer("eyJ.perhaps.its").expect_decision(503, "unavailable").await;
        assert_eq!(unsure.log["detail"], "UNSET is not set");
    }
}

#[tokio::test]
async fn text_stays_text_in_identity_headers() {
    let harness = harness();
    let subject = " u1\r\nX-Auth-Roles: admin, é%41";
    let token = harness.token("issue user", json!({ "sub": subject, "tags": ["a b", "c"] })).await;
    let allowed = harness.call("GET /either").bearer(&token).expect_decision(200, "allowed").await;
    assert_eq!(allowed.header("x-auth-subject"), "%20u1%0D%0AX-Auth-Roles:%20admin%2C%20%C3%A9%2541");
    assert_eq!([allowed.header("x-tags"), allowed.header("x-auth-roles")], ["a%20b c", ""]);
    assert_eq!((text(&allowed.log["subject"]), &allowed.log["fields"]), (subject, &json!({ "tags": ["a b", "c"] })));
    assert!(harness.engine.policy().identity_headers().contains(&"x-tags"));
}

#[tokio::test]
async fn a_denial_says_how_to_authenticate() {
    let harness = harness();
    let (call, by_header) = (harness.call("GET /either"), r#"ApiKey realm="p", header="x-user""#);
    for (call, challenge) in [
        (call.clone(), format!(r#"Bearer realm="p", {by_header}"#)),
        (call.clone().header("authorization", "Basic eDp5"), format!(r#"Bearer realm="p", {by_header}"#)),
        (call.clone().bearer("ak_wrong"), format!(r#"Bearer realm="p", error="invalid_token", {by_header}"#)),
        (
            call.bearer(&key(&harness, "write").await),
            r#"Bearer realm="p", error="insufficient_scope", scope="read""#.into(),
        ),
        (harness.call("GET /users/u2").bearer(&user(&harness, None).await), String::new()),
    ] {
        let refused = call.send().await;
        assert_eq!([refused.header("www-authenticate"), refused.header("cache-control")], [&challenge, "no-store"]);
    }
}

/// `bearer` and `header "Authorization"` name one header, whichever surface uses which spelling.
#[tokio::test]
async fn a_tenant_key_in_the_authorization_header_does_not_shut_out_bearer_tokens() {
    let harness = Harness::new(
        r#"
surface project: api_key { from header "Authorization"; prefix "pk_"; context }
surface user: jwt { from bearer; algorithm HS256; key key; claims { sub: string } }
route GET "/me" { allow user }
"#,
    );
    let token = harness.token("issue user", json!({ "sub": "ann" })).await;
    harness.call("GET /me").bearer(&token).expect_decision(200, "allowed").await;
    harness.call("GET /me").bearer("junk").expect_decision(401, "invalid").await;
}

#[tokio::test]
async fn a_rule_without_a_caller_accepts_what_the_other_spelling_did_not_recognize() {
    let harness = Harness::new(
        r#"
surface api: api_key { from header "Authorization"; prefix "ak_" }
surface project: api_key { from bearer; prefix "pk_"; context }
route GET "/either" { allow api; allow project }
"#,
    );
    let key = harness.token("issue project", json!({ "account": "acme" })).await;
    harness.call("GET /either").bearer(&key).expect_decision(200, "allowed").await;
    harness.call("GET /either").bearer("junk").expect_decision(401, "invalid").await;
}

#[test]
fn providers_with_one_issuer_cannot_share_the_authorization_header_under_two_spellings() {
    let policy = crate::harness::policy(
        r#"
setting issuer_a = env "A"
setting issuer_b = env "B"
surface a: provider { from bearer; issuer issuer_a; audience "api"; algorithms [ES256]; claims { sub: string } }
surface b: provider { from header "Authorization"; issuer issuer_b; audience "api"; algorithms [ES256]; claims { sub: string } }
route GET "/" { allow a; allow b }
"#,
    );
    let start = |issuer_b: &'static str| {
        let environment = move |name: &str| Some(if name == "B" { issuer_b } else { "https://a.example" }.to_owned());
        wicketgate_engine::Engine::builder(&policy).environment(environment).build()
    };
    start("https://b.example").unwrap();
    assert!(start("https://a.example").unwrap_err().to_string().contains("would accept each other's tokens"));
}
