//! Tests requests whose data is changed by another between their reads and their commit.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Commit, Outage, Query, Row, RowKey, Store, Write, async_trait};

use crate::harness::{Harness, KEY, text};

const POLICY: &str = r#"
surface user: session { from bearer; algorithm HS256; key key; refresh_lifetime 1d }
service passwords: password {}
route GET "/me" { allow user }
flow POST "/again" { allow user; let begun = start user { principal: user.subject }; reply { token: begun.token } }
flow POST "/login" {
  allow anyone
  let who = verify passwords { name: "ann", password: key }
  let begun = start user { principal: who.id }
  reply { token: begun.token }
}
"#;

/// Runs a step on `rival` just before its first commit.
struct RacingStore {
    rival: Harness,
    step: Mutex<Option<(&'static str, Value)>>,
    result: Mutex<Value>,
}

#[async_trait]
impl Store for RacingStore {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        self.rival.store.get(key).await
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        self.rival.store.list(query).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage> {
        let step = self.step.lock().take();
        if let Some((step, arguments)) = step {
            *self.result.lock() = self.rival.step(step, arguments).await;
        }
        self.rival.store.commit(writes).await
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        self.rival.store.sweep(now).await
    }
}

fn with_racing_step(rival: &Harness, step: &'static str, arguments: Value) -> (Harness, Arc<RacingStore>) {
    let step = Mutex::new(Some((step, arguments)));
    let store = Arc::new(RacingStore { rival: rival.clone(), step, result: Mutex::default() });
    (Harness::with(POLICY, |builder| builder.store(store.clone())), store)
}

/// Creates the principal Ann, whose primary account has no record.
async fn with_ann() -> (Harness, Value) {
    let harness = Harness::new(POLICY);
    let id = harness.step("create principal", json!({ "name": "ann", "account": "acme" })).await["id"].take();
    harness.step("set passwords", json!({ "principal": id, "password": KEY })).await;
    (harness, id)
}

#[tokio::test]
async fn end_all_ends_a_login_that_commits_while_it_runs() {
    let (harness, ann) = with_ann().await;
    let (slow, store) = with_racing_step(&harness, "start user", json!({ "principal": ann }));
    slow.step("end_all user", json!({ "principal": ann })).await;
    let login = store.result.lock().take();
    harness.call("GET /me").bearer(text(&login["token"])).expect_decision(401, "ended").await;
}

#[tokio::test]
async fn a_refresh_does_not_make_end_all_start_again() {
    let (harness, ann) = with_ann().await;
    let login = harness.step("start user", json!({ "principal": ann })).await;
    let (slow, store) = with_racing_step(&harness, "refresh user", json!({ "token": login["refresh_token"] }));
    let commits = || harness.store.commits.load(std::sync::atomic::Ordering::SeqCst);
    let before = commits();
    slow.step("end_all user", json!({ "principal": ann })).await;
    assert_eq!(commits() - before, 2);
    let refreshed = store.result.lock().take();
    harness.call("GET /me").bearer(text(&refreshed["token"])).expect_decision(401, "ended").await;
}

#[tokio::test]
async fn a_login_does_not_commit_once_its_password_has_changed() {
    let (harness, ann) = with_ann().await;
    let (slow, _) = with_racing_step(&harness, "set passwords", json!({ "principal": ann, "password": "another one" }));
    slow.call("POST /login").expect_decision(401, "invalid").await;
}

#[tokio::test]
async fn a_record_that_was_absent_must_still_be() {
    let (harness, _) = with_ann().await;
    let (slow, _) = with_racing_step(&harness, "adopt account", json!({ "id": "acme", "name": "Acme" }));
    let commits = || harness.store.commits.load(std::sync::atomic::Ordering::SeqCst);
    let before = commits();
    slow.call("POST /login").expect_decision(200, "replied").await;
    assert_eq!(commits() - before, 3, "the rival's, the login's first, and its second");
}

#[tokio::test]
async fn a_cached_session_cannot_start_another_once_it_has_ended() {
    let (harness, ann) = with_ann().await;
    let token = harness.token("start user", json!({ "principal": ann })).await;
    let (slow, _) = with_racing_step(&harness, "end_all user", json!({ "principal": ann }));
    slow.call("GET /me").bearer(&token).expect_decision(200, "allowed").await;
    slow.call("POST /again").bearer(&token).expect_decision(401, "ended").await;
}
