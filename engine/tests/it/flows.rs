//! Bodies, replies, transactions, outages and dry runs.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use http::{HeaderMap, Method};
use serde_json::json;
use wicketgate_engine::ports::MemoryCounters;
use wicketgate_engine::{Explanation, Fault, MAX_BODY_BYTES, Outcome, Request};

use crate::harness::{Harness, TestResponse, count, text};

const POLICY: &str = r#"
error taken 409 "Taken."
error gave_up 422 "Gave up."
surface api: api_key { from bearer; prefix "ak_"; attributes { meta: json } }
route GET "/guarded" { allow api; allow anyone }
flow POST "/join" {
  allow anyone
  limit 100 per 1m by request.ip
  body { name: string, give_up: bool = false, meta: json }
  let team = create account { name: body.name }
  let member = create principal { name: body.name, account: team.id } else taken
  let made = issue api { account: team.id, meta: body.meta }
  let seen = list api { account: team.id }
  require not body.give_up else gave_up
  reply 201 { token: made.token, keys: length(seen) }
}
flow POST "/caught" {
  allow anyone
  body { account: string }
  if let member = create principal { name: "half", account: body.account } { reply 201 }
  create account { name: "after" }
  reply 202
}
flow POST "/guess" {
  allow anyone
  body { token: secret }
  limit 1 per 1m by request.ip
  verify api { token: body.token } else gave_up
  reply 204
}
flow POST "/echo" {
  allow anyone
  body { text: string, tags: [string] = [], inner: { count: int }? }
  reply { text: body.text, each: [body.text for tag in body.tags] } headers { "X-Tag": first(body.tags) }
}
"#;

#[tokio::test]
async fn a_flow_that_fails_leaves_nothing() {
    let harness = Harness::new(POLICY);
    harness.call("POST /join").body(json!({ "name": "a", "give_up": true })).expect_decision(422, "failed").await;
    assert_eq!(harness.store.commits.load(SeqCst), 0);
    let joined = harness.call("POST /join").body(json!({ "name": "a" })).expect_decision(201, "replied").await;
    assert_eq!((harness.store.commits.load(SeqCst), &joined.json["keys"]), (1, &json!(1)));
    harness.call("POST /join").body(json!({ "name": "a" })).expect_decision(409, "conflict").await;
    assert_eq!(harness.rows("account").await.len(), 1);
}

#[tokio::test]
async fn a_step_whose_failure_is_caught_leaves_nothing() {
    let harness = Harness::new(POLICY);
    let closed = harness.step("create account", json!({ "name": "closed" })).await;
    harness.step("revoke account", json!({ "id": closed["id"] })).await;
    harness.call("POST /caught").body(json!({ "account": closed["id"] })).expect_decision(202, "replied").await;
    assert_eq!((harness.rows("principal_name").await.len(), harness.rows("account").await.len()), (0, 2));
    harness.call("POST /caught").body(json!({ "account": "open" })).expect_decision(201, "replied").await;
}

#[tokio::test]
async fn of_50_racers_for_a_name_one_wins_and_each_is_counted_once() {
    let harness = Harness::new(POLICY);
    let answers = harness.call("POST /join").body(json!({ "name": "a" })).race().await;
    assert_eq!((count(&answers, 201), count(&answers, 409), harness.rows("account").await.len()), (1, 49, 1));
    assert_eq!(count(&harness.call("POST /join").race().await, 400), 50);
    harness.call("POST /join").expect_decision(429, "rate_limited").await;
}

#[tokio::test]
async fn an_outage_is_503_and_is_never_caught() {
    let harness = Harness::new(POLICY);
    let token = harness.token("issue api", json!({ "account": "a" })).await;
    harness.store.fails_commits.store(true, SeqCst);
    let unsaved = harness.call("POST /join").body(json!({ "name": "a" })).expect_decision(503, "unavailable").await;
    assert_eq!(unsaved.log["detail"], "the store is down");
    assert!(!unsaved.json.to_string().contains("ak_") && !unsaved.json.to_string().contains("the store is down"));
    harness.store.fails_reads.store(true, SeqCst);
    harness.call("GET /guarded").bearer(&token).expect_decision(503, "unavailable").await;
    harness.call("POST /guess").body(json!({ "token": token })).expect_decision(503, "unavailable").await;
    harness.call("POST /caught").body(json!({ "account": "a" })).expect_decision(503, "unavailable").await;
    assert!(harness.engine.check_store().await.is_err());

    let full = Harness::with(POLICY, |builder| builder.counters(Arc::new(MemoryCounters::with_capacity(0))));
    full.call("POST /join").body(json!({ "name": "a" })).expect_decision(503, "unavailable").await;
}

#[tokio::test]
async fn explain_stores_counts_and_spends_nothing() {
    let harness = Harness::new(POLICY);
    let token = harness.token("issue api", json!({ "account": "a", "max_uses": 1 })).await;
    let guess = harness.call("POST /guess").body(json!({ "token": token }));
    for call in [
        &guess,
        &guess,
        &harness.call("GET /guarded").bearer(&token),
        &harness.call("POST /join").body(r#"{"name":"a"}"#),
    ] {
        let Explanation { stages, decision, .. } = harness.engine.explain(call.request()).await;
        assert!(decision.error().is_none() && stages.iter().all(|stage| stage.passed), "{stages:?}");
        assert!(!format!("{stages:?}").contains("ak_"), "{stages:?}");
    }
    assert_eq!(harness.store.commits.load(SeqCst), 1);
    guess.clone().expect_decision(204, "replied").await;
    let Explanation { stages, decision, .. } = harness.engine.explain(guess.request()).await;
    let stages: Vec<_> = stages.iter().map(|stage| (stage.name, stage.passed)).collect();
    assert_eq!(stages, [("route", true), ("limit", true), ("allow", true), ("body", true), ("step", false)]);
    assert_eq!((decision.reason(), decision.error()), ("used_up", Some("gave_up")));
}

#[tokio::test]
async fn a_bad_body_is_told_where_without_being_quoted() {
    let harness = Harness::new(POLICY);
    let echo = |body: &str| harness.call("POST /echo").body(body);
    let refused = echo(r#"{"tags":["a",7],"inner":{"count":"hunter2"}}"#).expect_decision(400, "bad_request").await;
    let problems = json!([
        { "path": "text", "message": "is required" },
        { "path": "tags.1", "message": "must be a string" },
        { "path": "inner.count", "message": "must be a whole number" },
    ]);
    assert_eq!(refused.json["error"]["problems"], problems);
    assert!(!refused.log.to_string().contains("hunter2"));
    let deep = format!(r#"{{"text":"a","x":{}"#, "[".repeat(100_000));
    for body in
        ["", "[]", "null", "{", r#"{"text":"a"} x"#, r#"{"text":"a","text":"b"}"#, r#"{"text":"\ud800"}"#, &deep]
    {
        echo(body).expect_decision(400, "bad_request").await;
    }
    echo(&" ".repeat(MAX_BODY_BYTES + 1)).expect_decision(413, "too_large").await;
}

#[tokio::test]
async fn a_form_is_read_as_it_was_sent_or_refused() {
    let harness = Harness::new(POLICY);
    let form =
        |body: &str| harness.call("POST /echo").header("content-type", "Application/X-WWW-Form-URLEncoded").body(body);
    assert_eq!(form("text=a+%C3%A9%26").expect_decision(200, "replied").await.json["text"], "a é&");
    assert_eq!(form(r#"{"text":"a+b"}"#).expect_decision(200, "replied").await.json["text"], "a+b");
    form("text=a&text=b").expect_decision(400, "bad_request").await;
    form("text=%FF").expect_decision(400, "bad_request").await;
}

#[tokio::test]
async fn a_client_cannot_add_a_reply_header() {
    let harness = Harness::new(POLICY);
    let tagged = |tag: &str| harness.call("POST /echo").body(json!({ "text": "", "tags": [tag] }));
    assert_eq!(tagged("plain").expect_decision(200, "replied").await.header("x-tag"), "plain");
    tagged("a\r\nSet-Cookie: b=c").expect_decision(400, "bad_request").await;
}

#[tokio::test]
async fn a_body_cannot_multiply_itself() {
    let harness = Harness::new(POLICY);
    let echo =
        |bytes, tags| harness.call("POST /echo").body(json!({ "text": "x".repeat(bytes), "tags": vec!["t"; tags] }));
    echo(100, 1000).expect_decision(200, "replied").await;
    let refused = echo(1, 1001).expect_decision(400, "bad_request").await;
    assert_eq!(
        refused.json["error"]["problems"],
        json!([{ "path": "tags", "message": "must have at most 1000 items" }])
    );
    echo(10_000, 1000).expect_decision(400, "bad_request").await;
}

#[tokio::test]
async fn what_is_stored_can_be_read_again_however_deep() {
    let harness = Harness::new(POLICY);
    for depth in 1..130 {
        let body = format!(r#"{{"name":"{depth}","meta":{}{}}}"#, "[".repeat(depth), "]".repeat(depth));
        harness.clock.advance_millis(60_000);
        let joined = harness.call("POST /join").body(body).send().await;
        assert_eq!(joined.status, if depth <= 32 { 201 } else { 400 }, "{depth}: {}", joined.log);
        if joined.status == 201 {
            harness.call("GET /guarded").bearer(text(&joined.json["token"])).expect_decision(200, "allowed").await;
        }
    }
}

#[tokio::test]
async fn only_what_reads_a_body_asks_for_one() {
    let (harness, headers) = (Harness::new(POLICY), HeaderMap::new());
    let join = Request::new(&Method::POST, "/join", &headers);
    for _ in 0..101 {
        assert!(matches!(harness.engine.decide(join).await.outcome(), Outcome::NeedsBody));
    }
    assert_eq!(TestResponse::of(harness.engine.decide(join.with_body(br#"{"name":"a"}"#)).await).status, 201);
    assert_eq!(TestResponse::of(harness.engine.decide(join.routes_only()).await).status, 404);
    assert_eq!(
        TestResponse::of(harness.engine.decide(Request::new(&Method::GET, "/guarded", &headers)).await).status,
        200
    );
}

#[tokio::test]
async fn an_observer_sees_each_real_decision_once() {
    let (sender, seen) = std::sync::mpsc::channel();
    let harness = Harness::with(POLICY, |builder| {
        builder.on_decision(move |_, decision| sender.send(decision.reason()).unwrap())
    });
    let (join, headers) = (harness.call("POST /join").body(json!({ "name": "a" })), HeaderMap::new());
    drop(harness.engine.explain(join.request()).await);
    drop(harness.engine.decide(Request::new(&Method::POST, "/join", &headers)).await);
    assert_eq!(TestResponse::of(harness.engine.refuse(join.request(), Fault::TooSlow, "")).status, 408);
    join.send().await;
    harness.call("GET /guarded").send().await;
    assert_eq!(seen.try_iter().collect::<Vec<_>>(), ["too_slow", "replied", "allowed"]);
}

#[tokio::test]
async fn a_form_gives_numbers_and_bools_by_their_types() {
    let harness =
        Harness::new(r#"flow POST "/" { allow anyone; body { n: int, on: bool, name: string }; reply body }"#);
    let form = |body| harness.call("POST /").header("content-type", "application/x-www-form-urlencoded").body(body);
    assert_eq!(
        form("n=7&on=true&name=7").expect_decision(200, "replied").await.json,
        json!({ "n": 7, "on": true, "name": "7" })
    );
    form("n=seven&on=true&name=7").expect_decision(400, "bad_request").await;
}

#[tokio::test]
async fn a_form_is_read_as_browsers_and_oauth_clients_write_it() {
    let harness = Harness::new(
        r#"scope read, write
        flow POST "/" {
          allow anyone
          body { keep: bool = false, seats: int?, mail: email?, note: string?, scopes: [scope]?, ids: [int]? }
          reply body
        }"#,
    );
    let form = |body| harness.call("POST /").header("content-type", "application/x-www-form-urlencoded").body(body);
    for (sent, seen) in [
        ("keep=on&seats=&mail=&note=&other=1&other=2", json!({ "keep": true, "note": "" })),
        ("scopes=read+write&ids=2&ids=&ids=1", json!({ "keep": false, "scopes": ["read", "write"], "ids": [2, 1] })),
        ("scopes=&ids=&ids=", json!({ "keep": false })),
        ("scopes=read&scopes=write", json!({ "keep": false, "scopes": ["read", "write"] })),
    ] {
        assert_eq!(form(sent).expect_decision(200, "replied").await.json, seen);
    }
    form("note=a&note=b").expect_decision(400, "bad_request").await;
}

#[tokio::test]
async fn a_condition_is_not_escaped_by_another_spelling() {
    let harness = Harness::new(
        r#"route GET "/n" { allow anyone when query.id as int == 7 }
        route GET "/{rest...}" { allow anyone when request.path != "/admin" }"#,
    );
    for (target, status) in [("/n?id=7", 200), ("/n?id=+7%0A", 403), ("/", 200), ("/admin", 403), ("/admin/", 403)] {
        harness
            .call(&format!("GET {target}"))
            .expect_decision(status, if status == 200 { "allowed" } else { "forbidden" })
            .await;
    }
}

#[tokio::test]
async fn two_secrets_can_be_compared() {
    let harness = Harness::new(
        r#"flow POST "/" { allow anyone; body { a: secret, b: secret }; require body.a == body.b else forbidden; reply 204 }"#,
    );
    harness.call("POST /").body(r#"{"a":"x","b":"x"}"#).expect_decision(204, "replied").await;
    assert_eq!(harness.call("POST /").body(r#"{"a":"x","b":"y"}"#).send().await.status, 403);
}

#[tokio::test]
async fn a_reply_can_set_two_cookies() {
    let harness =
        Harness::new(r#"flow GET "/" { allow anyone; reply headers { "Set-Cookie": "a=1", "Set-Cookie": "b=2" } }"#);
    let answer = harness.call("GET /").expect_decision(200, "replied").await;
    assert_eq!(answer.headers.get_all("set-cookie").iter().collect::<Vec<_>>(), ["a=1", "b=2"]);
}

#[tokio::test]
async fn a_challenge_blames_no_good_token_and_offers_only_what_the_policy_takes() {
    let harness = Harness::new(
        r#"error step_up 401 "More is needed."
        surface user: jwt { from bearer; algorithm HS256; key key; claims { sub: string } }
        route GET "/" { allow user when user.sub == "boss" else step_up }"#,
    );
    let token = harness.token("issue user", json!({ "sub": "clerk" })).await;
    let answer = harness.call("GET /").bearer(&token).expect_decision(401, "forbidden").await;
    assert_eq!(answer.header("www-authenticate"), r#"Bearer realm="p""#);
    let harness = Harness::new(
        r#"surface user: jwt { from cookie "id"; algorithm HS256; key key }
        flow POST "/login" { allow anyone; fail invalid }"#,
    );
    let answer = harness.call("POST /login").expect_decision(401, "failed").await;
    assert_eq!(answer.header("www-authenticate"), r#"Cookie realm="p", name="id""#);
}
