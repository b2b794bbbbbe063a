//! The cache of verified facts changes no answer, but for the stated bound on another process's writes.

use std::sync::atomic::Ordering::SeqCst;

use serde_json::json;
use wicketgate_engine::ports::{Commit, RowKey, Store, Write};
use wicketgate_engine::{Policy, STALENESS_BOUND};

use crate::rig::{Rig, text};

const POLICY: &str = r#"
role editor
surface api: api_key { from bearer; prefix "ak_"; account_header "X-Account" }
surface pass: jwt { from bearer; algorithm HS256; key key; lifetime 1s; claims { sub: string, kind = "pass" } }
surface user: session { from bearer; algorithm HS256; key key }
route GET "/things/{id}" { allow api; allow pass when pass.sub == path.id; allow user with editor }
"#;

/// With no cache, one that always evicts, and the usual one.
fn rigs() -> [Rig; 3] {
    [0, 1, 1024].map(|capacity| Rig::with(POLICY, |builder| builder.cache_capacity(capacity)))
}

async fn twice(rig: &Rig, token: &str, status: u16, reason: &str) {
    for _ in 0..2 {
        rig.call("GET /things/1").bearer(token).gets(status, reason).await;
    }
}

#[tokio::test]
async fn it_spares_the_store() {
    let mut reads = Vec::new();
    for rig in rigs() {
        let token = rig.token("issue api", json!({ "account": "a" })).await;
        for _ in 0..50 {
            twice(&rig, &token, 200, "allowed").await;
        }
        reads.push(rig.store.reads.load(SeqCst));
    }
    assert!(reads[2] * 10 < reads[0], "{reads:?}");
}

#[tokio::test]
async fn expiry_and_conditions_are_checked_each_time() {
    for rig in rigs() {
        let pass = rig.token("issue pass", json!({ "sub": "1" })).await;
        let key = rig.token("issue api", json!({ "account": "a", "lifetime": "1s" })).await;
        rig.clock.advance_millis(999);
        for token in [&pass, &key] {
            twice(&rig, token, 200, "allowed").await;
        }
        rig.call("GET /things/2").bearer(&pass).gets(403, "forbidden").await;
        rig.call("GET /things/1").bearer(&key).header("X-Account", "b").gets(403, "other_account").await;
        rig.clock.advance_millis(1);
        for token in [&pass, &key] {
            twice(&rig, token, 401, "expired").await;
        }
    }
}

#[tokio::test]
async fn a_change_in_this_process_is_seen_at_once() {
    for rig in rigs() {
        let root = rig.step("create account", json!({ "name": "root" })).await["id"].take();
        let team = rig.step("create account", json!({ "name": "team", "parent": root })).await["id"].take();
        let member = rig.step("create principal", json!({ "account": team })).await["id"].take();
        let session = rig.token("start user", json!({ "principal": member })).await;
        twice(&rig, &session, 403, "forbidden").await;
        rig.step("set membership", json!({ "principal": member, "account": root, "roles": "editor" })).await;
        twice(&rig, &session, 200, "allowed").await;
        rig.step("revoke membership", json!({ "principal": member, "account": root })).await;
        twice(&rig, &session, 403, "forbidden").await;

        for (target, id) in [("api", None), ("principal", Some(&member)), ("account", Some(&root))] {
            let asked = if target == "principal" {
                json!({ "account": team, "principal": id })
            } else {
                json!({ "account": team })
            };
            let key = rig.step("issue api", asked).await;
            twice(&rig, text(&key["token"]), 200, "allowed").await;
            rig.step(&format!("revoke {target}"), json!({ "id": id.unwrap_or(&key["id"]) })).await;
            twice(&rig, text(&key["token"]), 401, "revoked").await;
        }
        twice(&rig, &session, 401, "ended").await;
    }
}

#[tokio::test]
async fn a_change_elsewhere_or_an_outage_is_seen_within_the_bound() {
    let bound = STALENESS_BOUND.as_millis() as i64;
    for rig in rigs() {
        let token = rig.token("issue api", json!({ "account": "a" })).await;
        twice(&rig, &token, 200, "allowed").await;
        rig.clock.advance_millis(bound - 1);
        twice(&rig, &token, 200, "allowed").await;
        rig.store.fails_reads.store(true, SeqCst);
        rig.clock.advance_millis(bound);
        twice(&rig, &token, 503, "unavailable").await;
        rig.store.fails_reads.store(false, SeqCst);
        twice(&rig, &token, 200, "allowed").await;

        let (id, row) = rig.rows("api_key/api").await.remove(0);
        let key = RowKey::new("p", "api_key/api", id);
        assert_eq!(rig.store.rows.commit(vec![Write::Delete { key, expected: row.version }]).await, Ok(Commit::Done));
        // Using the key must not renew the belief in it.
        rig.clock.advance_millis(bound - 1);
        rig.call("GET /things/1").bearer(&token).send().await;
        rig.clock.advance_millis(1);
        twice(&rig, &token, 401, "invalid").await;
    }
}

/// `forward` and `log` are kept with the facts, so one request's values would be served to the next.
#[test]
fn what_is_kept_with_a_fact_cannot_depend_on_the_request() {
    let forwarding = |value: &str| {
        let surface = format!("surface api: api_key {{ from bearer; forward {{ \"X-A\": {value} }} }}");
        Policy::parse(format!("gate 1\npolicy p\n{surface}\nroute GET \"/{{id}}\" {{ allow api }}"))
    };
    assert!(forwarding("api.id").is_ok());
    for value in ["now", "request.ip", "path.id", "query.a", "header(\"X-B\")", "caller.subject", "random()"] {
        assert!(forwarding(value).is_err(), "{value}");
    }
}
