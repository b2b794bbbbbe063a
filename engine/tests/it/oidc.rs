//! Tests OpenID logins under concurrency and flooding.

use serde_json::{Value, json};
use tokio::task::{JoinSet, yield_now};
use wicketgate_engine::Mode;

use crate::harness::{Harness, count};

const POLICY: &str = r#"
setting issuer = env "ISSUER" or none
service sso: oidc {
  issuer issuer; client_id "app"; algorithms [ES256]; redirect_urls ["https://app.example.com/"]; max_pending 30
}
flow POST "/start" {
  allow anyone
  body { tenant: string? }
  let begun = start sso { redirect_url: "https://app.example.com/", tenant: body.tenant }
  reply { url: begun.url }
}
flow POST "/finish" {
  allow anyone
  body { code: secret, state: secret }
  let outside = finish sso { code: body.code, state: body.state }
  find link { issuer: outside.issuer, subject: outside.subject } else {
    let invited = find principal { name: "ann" }
    let links = list link { principal: invited.id }
    require length(links) == 0 else forbidden
    create link { issuer: outside.issuer, subject: outside.subject, principal: invited.id }
  }
  reply 204
}
flow POST "/twice" {
  allow anyone
  body { code: secret, state: secret }
  finish sso { code: body.code, state: body.state }
  finish sso { code: body.code, state: body.state }
  reply 204
}
"#;

async fn harness() -> Harness {
    let harness = Harness::with(POLICY, |builder| builder.mode(Mode::Development));
    harness.step("imitate sso", json!({})).await;
    harness.step("create principal", json!({ "name": "ann" })).await;
    harness
}

async fn visit(harness: &Harness) -> Value {
    let begun = harness.call("POST /start").expect_decision(200, "replied").await.json;
    harness.step("approve sso", json!({ "url": begun["url"], "subject": "1" })).await
}

/// Each login starts one read later than the previous one, so that the winner's commit lands
/// between every pair of reads in some other login.
#[tokio::test]
async fn simultaneous_first_logins_all_succeed() {
    let (harness, mut calls, mut logins) = (harness().await, Vec::new(), JoinSet::new());
    for _ in 0..20 {
        calls.push(harness.call("POST /finish").body(visit(&harness).await));
    }
    for (delay, call) in calls.into_iter().enumerate() {
        logins.spawn(async move {
            for _ in 0..delay {
                yield_now().await;
            }
            call.send().await.status
        });
    }
    assert_eq!(logins.join_all().await, [204; 20]);
    assert_eq!(harness.rows("link").await.len(), 1);
}

#[tokio::test]
async fn a_state_works_once_among_racers_and_within_a_flow() {
    let harness = harness().await;
    let answers = harness.call("POST /finish").body(visit(&harness).await).race().await;
    assert_eq!((count(&answers, 204), count(&answers, 401)), (1, 49));
    harness.call("POST /twice").body(visit(&harness).await).expect_decision(401, "bad_state").await;
}

#[tokio::test]
async fn one_tenants_flood_stops_no_other() {
    let harness = harness().await;
    for name in ["one", "other"] {
        let tenant = harness.step("create account", json!({ "name": name })).await;
        let answers = harness.call("POST /start").body(json!({ "tenant": tenant["id"] })).race().await;
        assert_eq!((count(&answers, 200), count(&answers, 429)), (30, 20));
    }
}
