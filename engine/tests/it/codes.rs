//! Tests one-time codes and challenges under concurrency, and deliveries to a mock webhook.

use std::iter::Cycle;
use std::slice::Iter;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use wicketgate_engine::ports::{Http, Outage, async_trait};
use wicketgate_engine::{Notice, Policy};

use crate::harness::{Harness, KEY, count, text};

const POLICY: &str = r###"
secret hook = env "HOOK"
service codes: code { format "#-#-#-#-#-#-#-#"; max_attempts 3 }
service mail: delivery { url hook; bearer key; subject "Code"; text "{name}: {code}"; fields { code: secret, name: string } }
service keys: authenticator {}
flow POST "/send" {
  allow anyone
  body { name: email, fails: bool = false }
  let who = find principal { name: body.name } else { none }
  let issued = issue codes { principal: who.id }
  send mail { to: who.name as email, code: issued.code, name: "\{code\}" }
  require not body.fails else conflict
  reply 204
}
flow POST "/guess" {
  allow anyone
  body { id: string, code: secret }
  verify codes { principal: body.id, code: body.code }
  reply 204
}
flow POST "/guess-and-go-on" {
  allow anyone
  body { id: string, code: secret }
  let who = verify codes { principal: body.id, code: body.code } else { none }
  create account { name: "written either way" }
  reply { id: who.id }
}
flow POST "/answer" {
  allow anyone
  body { challenge: string, id: string, message: string, signature: string }
  verify keys { challenge: body.challenge, answers: [{ id: body.id, message: body.message, signature: body.signature }] }
  reply 204
}
"###;

/// Answers with each status in turn.
struct Webhook(Mutex<Cycle<Iter<'static, u16>>>, UnboundedSender<Request<Bytes>>);

#[async_trait]
impl Http for Webhook {
    async fn send(&self, request: Request<Bytes>, _: Duration) -> Result<Response<Bytes>, Outage> {
        self.1.send(request).unwrap();
        Ok(Response::builder().status(*self.0.lock().unwrap().next().unwrap()).body(Bytes::new()).unwrap())
    }
}

struct Fixture {
    harness: Harness,
    ann: Value,
    posted: UnboundedReceiver<Request<Bytes>>,
    notices: UnboundedReceiver<Notice>,
}

async fn fixture(webhook_statuses: &'static [u16]) -> Fixture {
    let ((post, posted), (report, notices)) = (unbounded_channel(), unbounded_channel());
    let harness = Harness::with(POLICY, |builder| {
        builder
            .environment(|name| Some(if name == "HOOK" { "https://app.example.com/hook" } else { KEY }.to_owned()))
            .http(Arc::new(Webhook(Mutex::new(webhook_statuses.iter().cycle()), post)))
            .on_notice(move |notice| report.send(notice).unwrap())
    });
    let ann = harness.step("create principal", json!({ "name": "ann@example.com" })).await["id"].clone();
    Fixture { harness, ann, posted, notices }
}

#[tokio::test]
async fn a_code_reaches_the_webhook_only_after_a_commit_and_is_stored_hashed() {
    let Fixture { harness, ann, mut posted, .. } = fixture(&[200]).await;
    harness.call("POST /send").body(json!({ "name": "ann@example.com", "fails": true })).send().await;
    harness.call("POST /send").body(json!({ "name": "ann@example.com" })).expect_decision(204, "replied").await;
    let request = posted.recv().await.unwrap();
    assert_eq!(request.headers()["authorization"], format!("Bearer {KEY}"));
    let message: Value = serde_json::from_slice(request.body()).unwrap();
    let code = text(&message["code"]);
    let written = format!("{{code}}: {code}");
    assert_eq!(
        message,
        json!({ "to": "ann@example.com", "code": code, "name": "{code}", "subject": "Code", "text": written })
    );
    assert!(!harness.rows("code/codes").await[0].1.data.contains(code));
    harness.call("POST /guess").body(json!({ "id": ann, "code": code })).expect_decision(204, "replied").await;
    assert!(posted.try_recv().is_err());
}

#[tokio::test]
async fn an_unknown_name_costs_a_commit_too_and_cannot_fill_the_store() {
    let Fixture { harness, mut posted, .. } = fixture(&[200]).await;
    let before = harness.store.commits.load(SeqCst);
    for number in 0..600 {
        harness
            .call("POST /send")
            .body(json!({ "name": format!("{number}@example.com") }))
            .expect_decision(204, "replied")
            .await;
    }
    assert_eq!(harness.store.commits.load(SeqCst) - before, 600);
    assert!(harness.rows("code/codes").await.len() <= 256);
    assert!(posted.try_recv().is_err());
}

#[tokio::test]
async fn a_failed_delivery_is_told_to_the_operator_only() {
    let Fixture { harness, mut notices, mut posted, .. } = fixture(&[500]).await;
    for wait in [0, 1, 1, 8] {
        harness.clock.advance_millis(wait * 1000);
        harness.call("POST /send").body(json!({ "name": "ann@example.com" })).expect_decision(204, "replied").await;
        posted.recv().await.unwrap();
    }
    for expected in ["`mail`: the webhook answered 500", "(2 earlier failures were not reported)"] {
        let notice = notices.recv().await.unwrap();
        assert!(matches!(&notice, Notice::Warning(text) if text.contains(expected)), "{notice:?}");
    }
}

#[tokio::test]
async fn one_cause_of_failed_deliveries_does_not_hide_another() {
    let Fixture { harness, mut notices, mut posted, .. } = fixture(&[500, 500, 401]).await;
    for _ in 0..3 {
        harness.call("POST /send").body(json!({ "name": "ann@example.com" })).expect_decision(204, "replied").await;
        posted.recv().await.unwrap();
    }
    for expected in ["answered 500", "answered 401 Unauthorized (1 earlier"] {
        let notice = notices.recv().await.unwrap();
        assert!(matches!(&notice, Notice::Warning(text) if text.contains(expected)), "{notice:?}");
    }
}

#[tokio::test]
async fn racing_guesses_are_counted_one_by_one_and_a_code_works_once() {
    let Fixture { harness, ann, .. } = fixture(&[200]).await;
    let guess = |code: &Value| harness.call("POST /guess").body(json!({ "id": ann, "code": code }));
    let issued = harness.step("issue codes", json!({ "principal": ann })).await;
    let answers = guess(&"wrong".into()).race().await;
    assert_eq!(count(&answers, 401), 50);
    assert_eq!(answers.iter().filter(|answer| answer.log["reason"] == "invalid").count(), 3);
    guess(&issued["code"]).expect_decision(401, "exhausted").await;

    let issued = harness.step("issue codes", json!({ "principal": ann })).await;
    let answers = guess(&issued["code"]).race().await;
    assert_eq!((count(&answers, 204), count(&answers, 401)), (1, 49));
}

#[tokio::test]
async fn a_wrong_guess_that_the_flow_catches_counts_once() {
    let Fixture { harness, ann, .. } = fixture(&[200]).await;
    let guess = |code: &Value| harness.call("POST /guess-and-go-on").body(json!({ "id": ann, "code": code }));
    let issued = harness.step("issue codes", json!({ "principal": ann })).await;
    for _ in 0..2 {
        assert_eq!(guess(&"wrong".into()).expect_decision(200, "replied").await.json, json!({}));
    }
    assert_eq!(guess(&issued["code"]).expect_decision(200, "replied").await.json["id"], ann);
}

#[tokio::test]
async fn wrong_guesses_end_a_long_code_only_if_the_policy_says_so() {
    for (digits, option, status) in [(19, "", 401), (20, "", 204), (20, "max_attempts 20", 401)] {
        let harness = Harness::new(&format!(
            r#"service codes: code {{ format "{}"; {option} }}
            flow POST "/" {{
              allow anyone
              body {{ id: string, code: secret }}
              verify codes {{ principal: body.id, code: body.code }}
              reply 204
            }}"#,
            "#".repeat(digits)
        ));
        let ann = harness.step("create principal", json!({})).await["id"].clone();
        let issued = harness.step("issue codes", json!({ "principal": ann })).await;
        let guess = |code: &Value| harness.call("POST /").body(json!({ "id": ann, "code": code }));
        assert_eq!(count(&guess(&"wrong".into()).race().await, 401), 50);
        assert_eq!(guess(&issued["code"]).send().await.status, status, "{digits} {option}");
    }
}

#[tokio::test]
async fn one_of_many_racing_answers_takes_a_challenge() {
    let Fixture { harness, ann, .. } = fixture(&[200]).await;
    let asked = harness.step("challenge keys", json!({ "principal": ann })).await;
    let key = wicketgate_protocols::signers::KeySigner::p256(b"ann");
    let added = harness.step("add keys", json!({ "principal": ann, "public_key": key.public_key().unwrap() })).await;
    let signature = data_encoding::BASE64URL_NOPAD.encode(&key.sign(text(&asked["text"]).as_bytes()));
    let answer =
        json!({ "challenge": asked["id"], "id": added["id"], "message": asked["text"], "signature": signature });
    let answers = harness.call("POST /answer").body(answer).race().await;
    assert_eq!((count(&answers, 204), count(&answers, 401)), (1, 49));
}

#[test]
fn a_code_cannot_be_replied_or_short() {
    let fault = |declarations: &str| {
        Policy::parse(format!("gate 1\npolicy p\n{declarations}")).unwrap_err().render("p.gate", false)
    };
    let leaky = "service c: code {}\nflow POST \"/\" { allow anyone; let it = issue c; reply { code: it.code } }";
    assert!(fault(leaky).contains("a secret cannot go into a reply"));
    assert!(fault("service c: code { format \"#####\" }").contains("a code has 6 to 32 digits"));
}
