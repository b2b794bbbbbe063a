//! Starting an engine, and running steps as its operator.

use serde_json::json;
use wicketgate_engine::{BuildError, Builder, Engine, Mode, Policy};

use crate::harness::{Harness, KEY, policy, text};

const STARTING: &str = r#"
policy p { origins [app] }
setting app = env "APP" or none
setting issuer_a = env "A" or "a"
setting issuer_b = env "B" or "b"
surface a: jwt { from bearer; algorithm HS256; key key; issuer issuer_a; claims { sub: string } }
surface b: jwt { from header "X-B"; algorithm HS256; key key; issuer issuer_b; claims { sub: string } }
route GET "/" { allow a; allow b }
"#;

fn builder<'a>(policy: &'a Policy, variables: &'a [(&str, &str)]) -> Builder<'a> {
    Engine::builder(policy).environment(|name| variables.iter().find(|it| it.0 == name).map(|it| it.1.to_owned()))
}

#[test]
fn what_stops_a_start_is_named_and_no_secret_is_quoted() {
    let policy = policy(STARTING);
    for (variables, problem) in [
        (&[][..], "KEY is not set"),
        (&[("KEY", "")], "KEY is not set"),
        (&[("KEY", "hunter2")], "KEY (`key` of `a`) is no key for HS256"),
        (&[("KEY", KEY), ("B", "a")], "`a` and `b` would accept each other's tokens"),
        (&[("KEY", KEY), ("APP", "https://app.example.com/")], "write an origin such as"),
        (&[("KEY", KEY), ("APP", "https://*.example.com")], "write an origin such as"),
    ] {
        let error = builder(&policy, variables).build().unwrap_err().to_string();
        assert!(error.contains(problem) && !error.contains("hunter2") && !error.contains(KEY), "{error}");
    }
    let error = builder(&policy, &[("B", "a")]).public_url("api.example.com").build().unwrap_err();
    let about = |error: BuildError| -> Vec<_> {
        error.problems().iter().map(|it| (it.variable().map(str::to_owned), it.is_secret(), it.is_unset())).collect()
    };
    assert_eq!(about(error), [(Some("KEY".into()), true, true), (None, false, false), (None, false, false)]);
    assert_eq!(
        about(builder(&policy, &[("KEY", "hunter2")]).build().unwrap_err())[0],
        (Some("KEY".into()), true, false)
    );
}

#[tokio::test]
async fn a_reload_keeps_records_and_counts() {
    let declarations = r#"
        surface api: api_key { from bearer; prefix "k_" }
        route GET "/" { allow api; limit 2 per 1m }
    "#;
    let harness = Harness::new(declarations);
    let key = harness.token("issue api", json!({ "account": "a" })).await;
    harness.call("GET /").bearer(&key).expect_decision(200, "allowed").await;
    let engine = builder(&policy(declarations), &[("KEY", KEY)]).reload_from(&harness.engine).build().unwrap();
    assert_eq!(engine.public_url(), "https://api.example.com");
    let harness = Harness { engine, ..harness };
    harness.call("GET /").bearer(&key).expect_decision(200, "allowed").await;
    harness.call("GET /").bearer(&key).expect_decision(429, "rate_limited").await;
}

#[test]
fn only_development_generates_a_secret() {
    let policy = policy(STARTING);
    let development = builder(&policy, &[]).mode(Mode::Development).build().unwrap();
    assert_eq!(development.generated_secrets().map(|(variable, _)| variable).collect::<Vec<_>>(), ["KEY"]);
    assert!(builder(&policy, &[("KEY", "hunter2")]).mode(Mode::Development).build().is_err());
    let administration = builder(&policy, &[]).mode(Mode::Administration).build().unwrap();
    assert_eq!(administration.generated_secrets().count(), 0);
    assert_eq!(administration.unconfigured_components().collect::<Vec<_>>(), [("a", "KEY"), ("b", "KEY")]);
}

const KEYS: &str = r#"
scope read, write
surface api: api_key { from bearer; prefix "ak_"; max_lifetime 30d; attributes { scopes: [scope], note: string? } }
route GET "/" { allow api }
"#;

#[tokio::test]
async fn an_operators_text_stands_for_any_type() {
    let harness = Harness::new(KEYS);
    let given = json!({ "account": "7", "scopes": "read, write", "lifetime": "1d", "max_uses": "3", "note": "[1]" });
    let key = harness.step("issue api", given).await;
    let read = json!(["account", "scopes", "expires_at", "max_uses", "note"].map(|name| &key[name]));
    assert_eq!(read, json!(["7", ["read", "write"], "2030-01-02T00:00:00.000Z", 3, "[1]"]));
    assert_eq!(harness.step("list api", json!({})).await[0]["id"], key["id"]);
    assert_eq!(harness.step("list api", json!({ "account": "8" })).await, json!([]));
}

#[tokio::test]
async fn an_operators_mistake_is_explained_and_changes_nothing() {
    let harness = Harness::new(KEYS);
    for (verb, target, arguments, reason, message) in [
        ("issue", "apy", json!({}), "bad_request", "the policy has no `apy`; it has: "),
        ("mint", "api", json!({}), "bad_request", "`api` has no step `mint`; it has: issue, "),
        ("issue", "api", json!({ "acount": "a" }), "bad_request", "has no `acount`; it takes: account, "),
        ("issue", "api", json!({ "scopes": "read" }), "bad_request", "account is required"),
        (
            "issue",
            "api",
            json!({ "account": "a", "scopes": "root" }),
            "bad_request",
            "the policy has only: read, write",
        ),
        ("issue", "api", json!({ "account": "a", "scopes": "", "lifetime": "31d" }), "bad_request", "lifetime must be"),
        ("revoke", "api", json!({ "id": "key_1" }), "not_found", "`revoke api` was refused"),
        (
            "create",
            "client",
            json!({ "account": "a", "name": "n", "origins": "https://a.example/" }),
            "bad_request",
            "origins",
        ),
    ] {
        let error =
            harness.engine.run_step(verb, target, &serde_json::from_value(arguments).unwrap()).await.unwrap_err();
        assert!(error.reason() == reason && error.to_string().contains(message), "{error:?}");
    }
    assert_eq!(harness.rows("api_key/api").await, []);
}

#[tokio::test]
async fn a_new_key_cannot_be_printed_by_accident() {
    let (harness, arguments) =
        (Harness::new(KEYS), serde_json::from_value(json!({ "account": "a", "scopes": "" })).unwrap());
    let key = harness.engine.run_step("issue", "api", &arguments).await.unwrap();
    let token = key.get("token").as_str().unwrap();
    let call = harness.call("GET /").bearer(token);
    let decision = harness.engine.decide(call.request()).await;
    let shown = format!("{key:?} {} {:?} {decision:?} {}", json!(key), call.request(), json!(decision));
    assert!(!shown.contains(token) && key.reveal_json().contains(token), "{shown}");
}

#[tokio::test]
async fn policies_that_share_a_store_share_no_record() {
    let ours = Harness::new(KEYS);
    let key = ours.step("issue api", json!({ "account": "a", "scopes": "" })).await;
    for (name, status, reason) in [("p", 200, "allowed"), ("other", 401, "invalid")] {
        let harness = Harness::with(&format!("policy {name}\n{KEYS}"), |builder| builder.store(ours.store.clone()));
        harness.call("GET /").bearer(text(&key["token"])).expect_decision(status, reason).await;
    }
}
