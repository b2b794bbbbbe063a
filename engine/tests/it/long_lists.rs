//! The bounds on the rows that a `list` step reads, and the cleanup that keeps lists below them.

use serde_json::{Value, json};
use wicketgate_engine::ports::{Commit, Row, RowKey, Store, Write};

use crate::harness::{Harness, text};

const POLICY: &str = r#"
surface api: api_key { from bearer; prefix "k_" }
flow GET "/keys/{who}" {
  allow anyone
  let keys = list api { account: "acme", principal: path.who }
  reply { count: length(keys) }
}
flow GET "/members" {
  allow anyone
  let members = list membership { account: "acme" }
  reply { count: length(members) }
}
flow POST "/undone/{who}" {
  allow anyone
  revoke_all api { principal: path.who }
  let keys = list api { account: "acme" }
  require length(keys) > 0 else forbidden
  reply {}
}
"#;

/// Adds `count` copies of a table's first row, with ids that sort before every real one.
async fn multiply(harness: &Harness, table: &str, count: usize) {
    let (_, row) = harness.rows(table).await.remove(0);
    let copy = |n| {
        // Each key needs an index entry of its own.
        let data = row.data.replace("\"digest\":\"", &format!("\"digest\":\"{n}"));
        let row = Row::new(row.version, &row.owner, row.expires_at, data);
        Write::Insert { key: RowKey::new("p", table, format!("!{n:06}")), row }
    };
    assert_eq!(harness.store.rows.commit((0..count).map(copy).collect()).await.unwrap(), Commit::Done);
}

async fn new_principal(harness: &Harness) -> String {
    text(&harness.step("create principal", json!({})).await["id"]).to_owned()
}

async fn count(harness: &Harness, line: &str) -> Value {
    harness.call(line).expect_decision(200, "replied").await.json["count"].clone()
}

/// An engine in which a principal has `ended` keys from before a `revoke_all`, and one from after.
async fn with_ended_keys(ended: usize) -> (Harness, String) {
    let harness = Harness::new(POLICY);
    let ada = new_principal(&harness).await;
    harness.step("issue api", json!({ "account": "acme", "principal": ada })).await;
    multiply(&harness, "api_key/api", ended - 1).await;
    harness.step("revoke_all api", json!({ "principal": ada })).await;
    harness.clock.advance_millis(1);
    harness.step("issue api", json!({ "account": "acme", "principal": ada })).await;
    (harness, format!("GET /keys/{ada}"))
}

#[tokio::test]
async fn too_many_ended_keys_fail_a_list_until_it_has_cleared_enough() {
    let (harness, line) = with_ended_keys(10_001).await;
    let failed = harness.call(&line).expect_decision(503, "unavailable").await;
    assert!(text(&failed.log["detail"]).contains("wicketgate admin"), "{}", failed.log);
    assert_eq!(count(&harness, &line).await, 1);
}

#[tokio::test]
async fn an_operator_has_no_bound_and_clears_every_ended_key() {
    let (harness, line) = with_ended_keys(12_500).await;
    assert_eq!(harness.step("list api", json!({ "account": "acme" })).await.as_array().unwrap().len(), 1);
    assert_eq!(count(&harness, &line).await, 1);
}

#[tokio::test]
async fn a_revocation_that_is_never_committed_clears_no_key() {
    let harness = Harness::new(POLICY);
    let ada = new_principal(&harness).await;
    harness.step("issue api", json!({ "account": "acme", "principal": ada })).await;
    multiply(&harness, "api_key/api", 1000).await;
    assert_eq!(harness.call(&format!("POST /undone/{ada}")).send().await.status, 403);
    assert_eq!(count(&harness, &format!("GET /keys/{ada}")).await, 1000);
}

#[tokio::test]
async fn other_principals_keys_have_a_higher_bound() {
    let harness = Harness::new(POLICY);
    harness.step("issue api", json!({ "account": "acme" })).await;
    multiply(&harness, "api_key/api", 99_999).await;
    assert_eq!(count(&harness, "GET /keys/nobody").await, 0);
    harness.step("issue api", json!({ "account": "acme" })).await;
    harness.call("GET /keys/nobody").expect_decision(503, "unavailable").await;
}

#[tokio::test]
async fn memberships_of_revoked_principals_are_cleared_too() {
    let harness = Harness::new(POLICY);
    let (gone, ada) = (new_principal(&harness).await, new_principal(&harness).await);
    harness.step("set membership", json!({ "principal": gone, "account": "acme" })).await;
    multiply(&harness, "membership", 10_001).await;
    multiply(&harness, "membership_account", 10_001).await;
    harness.step("revoke principal", json!({ "id": gone })).await;
    harness.step("set membership", json!({ "principal": ada, "account": "acme" })).await;
    harness.call("GET /members").expect_decision(503, "unavailable").await;
    assert_eq!(count(&harness, "GET /members").await, 1);
}

#[tokio::test]
async fn expired_passkeys_and_public_keys_do_not_hide_a_live_one() {
    let harness = Harness::new(
        r#"service keys: authenticator { rp_id "localhost"; origins ["http://localhost"] }
           flow GET "/{who}" { allow anyone; let held = list keys { principal: path.who }; reply { count: length(held) } }"#,
    );
    let ada = new_principal(&harness).await;
    let pair = harness.step("imitate_key keys", json!({ "seed": "a", "message": "m" })).await;
    let mut key = json!({ "principal": ada, "public_key": pair["public_key"], "expires_at": "2030-01-01T00:01:00Z" });
    harness.step("add keys", key.clone()).await;
    multiply(&harness, "authenticator/keys", 1500).await;
    harness.clock.advance_millis(120_000);
    key["expires_at"] = json!("2031-01-01T00:00:00Z");
    harness.step("add keys", key).await;
    assert_eq!(count(&harness, &format!("GET /{ada}")).await, 1);
}
