//! The corrections that records of release 0.1.0 get, and those that they cannot get. The released
//! binary wrote the rows in `upgrade/store.json`. `docs/upgrading.md` describes the results.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::json;
use wicketgate_engine::ports::{Commit, Row, RowKey, Store, VirtualClock, Write};
use wicketgate_engine::{Policy, Time, Value};

use crate::harness::Harness;

#[derive(Deserialize)]
struct Recording {
    /// When the rows were written.
    seconds: i64,
    exports: HashMap<String, String>,
    /// The table, id, owner and data of each row.
    rows: Vec<[String; 4]>,
}

/// An engine on the recorded rows, and the sandbox's exports.
async fn upgraded() -> (Harness, HashMap<String, String>) {
    let Recording { seconds, exports, rows } = serde_json::from_str(include_str!("upgrade/store.json")).unwrap();
    let policy = Policy::parse(include_str!("upgrade/policy.gate")).unwrap();
    let harness =
        Harness::of(&policy, |builder| builder.clock(Arc::new(VirtualClock::new(Time::from_seconds(seconds)))));
    let insert = |[table, id, owner, data]: [String; 4]| Write::Insert {
        key: RowKey::new("p", table, id),
        row: Row::new(1, owner, None, data),
    };
    assert_eq!(harness.store.rows.commit(rows.into_iter().map(insert).collect()).await.unwrap(), Commit::Done);
    (harness, exports)
}

/// The statuses of `/view` and `/edit` with this key.
async fn key_statuses(harness: &Harness, key: &str) -> [u16; 2] {
    let status = async |line| harness.call(line).header("x-key", key).send().await.status;
    [status("GET /view").await, status("GET /edit").await]
}

#[tokio::test]
async fn a_child_gets_its_parents_cap_and_actor() {
    let (harness, old) = upgraded().await;
    let child = async |line| harness.call(line).bearer(&old["child"]).send().await;
    assert_eq!([child("GET /view").await.status, child("GET /edit").await.status], [200, 403]);
    assert_eq!(child("GET /actor").await.json["actor"], old["support"]);
}

#[tokio::test]
async fn a_session_with_an_actor_stays_on_its_account() {
    let (harness, old) = upgraded().await;
    for (session, status) in [("plain", 200), ("acting", 403), ("child", 403)] {
        let call = harness.call("GET /view").bearer(&old[session]).header("x-account", &old["other"]);
        assert_eq!(call.send().await.status, status, "{session}");
    }
}

#[tokio::test]
async fn it_ends_with_the_actors_end_all_but_not_with_the_actors_removal() {
    let (harness, old) = upgraded().await;
    let status = async |session: &str| harness.call("GET /view").bearer(&old[session]).send().await.status;
    harness.step("revoke membership", json!({ "principal": old["support"], "account": old["team"] })).await;
    assert_eq!(status("acting").await, 200);
    harness.step("end_all user", json!({ "principal": old["support"] })).await;
    assert_eq!([status("acting").await, status("child").await, status("plain").await], [401, 401, 200]);
}

#[tokio::test]
async fn a_key_holds_no_more_than_its_member_and_ends_with_the_nearest_membership() {
    let (harness, old) = upgraded().await;
    assert_eq!(key_statuses(&harness, &old["bo_key"]).await, [200, 403]);
    harness.step("revoke membership", json!({ "principal": old["bo"], "account": old["team"] })).await;
    assert_eq!(key_statuses(&harness, &old["bo_key"]).await, [401, 401]);
}

#[tokio::test]
async fn a_permission_that_a_key_holds_through_another_role_is_withheld() {
    let (harness, old) = upgraded().await;
    assert_eq!(key_statuses(&harness, &old["cy_key"]).await, [200, 200]);
    let demotion = json!({ "principal": old["cy"], "account": old["team"], "roles": ["viewer"] });
    harness.step("update membership", demotion).await;
    assert_eq!(key_statuses(&harness, &old["cy_key"]).await, [200, 403]);
}

#[tokio::test]
async fn a_code_ends_with_an_end_all_after_the_upgrade_but_not_one_before_it() {
    for (who, ends_all_now) in [("bo", false), ("bo", true), ("cy", false)] {
        let (harness, old) = upgraded().await;
        if ends_all_now {
            harness.step("end_all user", json!({ "principal": old[who] })).await;
        }
        let arguments =
            Value::object([("principal", (&old[who]).into()), ("code", (&old[&format!("{who}_code")]).into())]);
        let reason = harness.engine.run_step("verify", "codes", &arguments).await.err().map(|error| error.reason());
        assert_eq!(reason, ends_all_now.then_some("invalid"), "{who}");
    }
}
