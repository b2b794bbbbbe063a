//! Look-ups, against a client that opens no socket.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use parking_lot::Mutex;
use serde_json::json;
use wicketgate_engine::ports::{Http, Outage, async_trait};

use crate::harness::{Call, Harness, KEY};

const POLICY: &str = r#"
error unknown 404 "No such order."
service orders: lookup {
  url "https://app.example.com/v1/"
  bearer key
  path "/orders/{id}?shop={shop}"
  timeout 250ms
  returns { owner: string at "data"."owner" }
}
flow POST "/ask" {
  allow anyone
  body { id: string, shop: string = "s" }
  let order = find orders { id: body.id, shop: body.shop } else unknown
  reply { owner: order.owner }
}
"#;
const FOUND: Option<(u16, &str)> = Some((200, r#"{"data":{"owner":"o1"}}"#));

struct Application {
    answer: Option<(u16, &'static str)>,
    asked: Mutex<Vec<(Request<Bytes>, Duration)>>,
}

#[async_trait]
impl Http for Application {
    async fn send(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, Outage> {
        self.asked.lock().push((request, timeout));
        let (status, body) = self.answer.ok_or_else(|| Outage::new("timed out"))?;
        Ok(Response::builder().status(status).body(body.into()).unwrap())
    }
}

fn answering(answer: Option<(u16, &'static str)>) -> (Call, Arc<Application>) {
    let application = Arc::new(Application { answer, asked: Mutex::default() });
    (Harness::with(POLICY, |builder| builder.http(application.clone())).call("POST /ask"), application)
}

#[tokio::test]
async fn arguments_are_escaped_and_the_timeout_is_the_policys() {
    let (ask, application) = answering(FOUND);
    let answer = ask.body(json!({ "id": "a?b#c %2e@é", "shop": "../x&admin=1" })).expect_decision(200, "replied").await;
    assert_eq!(answer.json, json!({ "owner": "o1" }));
    let (request, timeout) = application.asked.lock().remove(0);
    assert_eq!(request.uri(), "https://app.example.com/v1/orders/a%3Fb%23c%20%252e%40%C3%A9?shop=..%2Fx%26admin%3D1");
    assert_eq!(request.headers()["authorization"], format!("Bearer {KEY}"));
    assert_eq!(timeout, Duration::from_millis(250));
}

#[tokio::test]
async fn an_argument_that_would_leave_its_segment_is_not_sent() {
    let (ask, application) = answering(FOUND);
    for id in ["", ".", "..", "../users", "a/../../users", "..\\users", "..;", "a/b", "a\\b", "a;b", &"x".repeat(1025)]
    {
        ask.clone().body(json!({ "id": id })).expect_decision(404, "not_found").await;
    }
    assert!(application.asked.lock().is_empty());
}

#[tokio::test]
async fn only_404_means_no() {
    answering(Some((404, ""))).0.body(json!({ "id": "1" })).expect_decision(404, "not_found").await;
    let failures =
        [(302, ""), (401, ""), (500, ""), (204, ""), (200, "<html>"), (200, "[]"), (200, r#"{"owner":"o1"}"#)];
    for answer in failures.map(Some).into_iter().chain([None]) {
        answering(answer).0.body(json!({ "id": "1" })).expect_decision(503, "unavailable").await;
    }
    Harness::new(POLICY).call("POST /ask").body(json!({ "id": "1" })).expect_decision(503, "unavailable").await;
}
