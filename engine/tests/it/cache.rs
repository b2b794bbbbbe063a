//! Tests that the verification cache changes no decision, except that another process's writes may
//! take a bounded time to be seen.

use std::sync::atomic::Ordering::SeqCst;

use serde_json::json;
use wicketgate_engine::ports::{Commit, RowKey, Store, Write};
use wicketgate_engine::{Policy, STALENESS_BOUND};

use crate::harness::{Harness, text};

const POLICY: &str = r#"
role editor
surface api: api_key { from bearer; prefix "ak_"; account_header "X-Account" }
surface pass: jwt { from bearer; algorithm HS256; key key; lifetime 1s; claims { sub: string, kind = "pass" } }
surface user: session { from bearer; algorithm HS256; key key }
route GET "/things/{id}" { allow api; allow pass when pass.sub == path.id; allow user with editor }
"#;

/// Three engines: with no cache, with a cache that always evicts, and with the default cache.
fn harnesses() -> [Harness; 3] {
    [0, 1, 1024].map(|capacity| Harness::with(POLICY, |builder| builder.cache_capacity(capacity)))
}

async fn twice(harness: &Harness, token: &str, status: u16, reason: &str) {
    for _ in 0..2 {
        harness.call("GET /things/1").bearer(token).expect_decision(status, reason).await;
    }
}

#[tokio::test]
async fn a_cache_hit_does_not_read_the_store() {
    let mut reads = Vec::new();
    for harness in harnesses() {
        let token = harness.token("issue api", json!({ "account": "a" })).await;
        for _ in 0..50 {
            twice(&harness, &token, 200, "allowed").await;
        }
        reads.push(harness.store.reads.load(SeqCst));
    }
    assert!(reads[2] * 10 < reads[0], "{reads:?}");
}

#[tokio::test]
async fn expiry_and_conditions_are_checked_each_time() {
    for harness in harnesses() {
        let pass = harness.token("issue pass", json!({ "sub": "1" })).await;
        let key = harness.token("issue api", json!({ "account": "a", "lifetime": "1s" })).await;
        harness.clock.advance_millis(999);
        for token in [&pass, &key] {
            twice(&harness, token, 200, "allowed").await;
        }
        harness.call("GET /things/2").bearer(&pass).expect_decision(403, "forbidden").await;
        harness.call("GET /things/1").bearer(&key).header("X-Account", "b").expect_decision(403, "other_account").await;
        harness.clock.advance_millis(1);
        for token in [&pass, &key] {
            twice(&harness, token, 401, "expired").await;
        }
    }
}

#[tokio::test]
async fn a_change_in_this_process_is_seen_at_once() {
    for harness in harnesses() {
        let root = harness.step("create account", json!({ "name": "root" })).await["id"].take();
        let team = harness.step("create account", json!({ "name": "team", "parent": root })).await["id"].take();
        let member = harness.step("create principal", json!({ "account": team })).await["id"].take();
        let session = harness.token("start user", json!({ "principal": member })).await;
        twice(&harness, &session, 403, "forbidden").await;
        harness.step("set membership", json!({ "principal": member, "account": root, "roles": "editor" })).await;
        twice(&harness, &session, 200, "allowed").await;
        harness.step("revoke membership", json!({ "principal": member, "account": root })).await;
        twice(&harness, &session, 403, "forbidden").await;

        for (target, id) in [("api", None), ("principal", Some(&member)), ("account", Some(&root))] {
            let asked = if target == "principal" {
                json!({ "account": team, "principal": id })
            } else {
                json!({ "account": team })
            };
            let key = harness.step("issue api", asked).await;
            twice(&harness, text(&key["token"]), 200, "allowed").await;
            harness.step(&format!("revoke {target}"), json!({ "id": id.unwrap_or(&key["id"]) })).await;
            twice(&harness, text(&key["token"]), 401, "revoked").await;
        }
        twice(&harness, &session, 401, "ended").await;
    }
}

#[tokio::test]
async fn a_change_elsewhere_or_an_outage_is_seen_within_the_bound() {
    let bound = STALENESS_BOUND.as_millis() as i64;
    for harness in harnesses() {
        let token = harness.token("issue api", json!({ "account": "a" })).await;
        twice(&harness, &token, 200, "allowed").await;
        harness.clock.advance_millis(bound - 1);
        twice(&harness, &token, 200, "allowed").await;
        harness.store.fails_reads.store(true, SeqCst);
        harness.clock.advance_millis(bound);
        twice(&harness, &token, 503, "unavailable").await;
        harness.store.fails_reads.store(false, SeqCst);
        twice(&harness, &token, 200, "allowed").await;

        let (id, row) = harness.rows("api_key/api").await.remove(0);
        let key = RowKey::new("p", "api_key/api", id);
        assert_eq!(
            harness.store.rows.commit(vec![Write::Delete { key, expected: row.version }]).await,
            Ok(Commit::Done)
        );
        // Using the key must not extend its cache entry.
        harness.clock.advance_millis(bound - 1);
        harness.call("GET /things/1").bearer(&token).send().await;
        harness.clock.advance_millis(1);
        twice(&harness, &token, 401, "invalid").await;
    }
}

/// `forward` and `log` values are cached with the credential. If they could depend on the request,
/// one request's values would be served to the next.
#[test]
fn cached_values_cannot_depend_on_the_request() {
    let forwarding = |value: &str| {
        let surface = format!("surface api: api_key {{ from bearer; forward {{ \"X-A\": {value} }} }}");
        Policy::parse(format!("gate 1\npolicy p\n{surface}\nroute GET \"/{{id}}\" {{ allow api }}"))
    };
    assert!(forwarding("api.id").is_ok());
    for value in ["now", "request.ip", "path.id", "query.a", "header(\"X-B\")", "caller.subject", "random()"] {
        assert!(forwarding(value).is_err(), "{value}");
    }
}
