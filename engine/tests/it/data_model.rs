//! The data model, step by step.

use serde_json::{Value, json};

use crate::harness::Harness;

const POLICY: &str = r#"
role reader, editor
model account { attributes { plan: "free" | "paid" = "free", seats: int? } }
route GET "/" { allow anyone }
"#;

async fn make(harness: &Harness, model: &str, arguments: Value) -> Value {
    harness.clock.advance_millis(1);
    harness.step(&format!("create {model}"), arguments).await["id"].take()
}

async fn failure_reason(harness: &Harness, step: &str, arguments: Value) -> &'static str {
    let (verb, target) = step.split_once(' ').unwrap();
    harness.engine.run_step(verb, target, &serde_json::from_value(arguments).unwrap()).await.unwrap_err().reason()
}

fn ids(records: &Value) -> Vec<&Value> {
    records.as_array().unwrap().iter().map(|record| &record["id"]).collect()
}

#[tokio::test]
async fn accounts_form_a_bounded_tree() {
    let harness = Harness::new(POLICY);
    let mut line = vec![make(&harness, "account", json!({ "name": "root" })).await];
    for depth in 1..8 {
        line.push(make(&harness, "account", json!({ "name": "child", "parent": line[depth - 1] })).await);
    }
    assert_eq!(
        failure_reason(&harness, "create account", json!({ "name": "x", "parent": line[7] })).await,
        "bad_request"
    );
    assert_eq!(harness.step("find account", json!({ "id": line[7], "within": line[1] })).await["tenant"], line[0]);
    assert_eq!(ids(&harness.step("list account", json!({ "parent": line[0] })).await), [&line[1]]);
    for step in ["find account", "update account", "revoke account"] {
        assert_eq!(failure_reason(&harness, step, json!({ "id": line[1], "within": line[2] })).await, "not_found");
    }
    harness.step("revoke account", json!({ "id": line[1] })).await;
    assert_eq!(failure_reason(&harness, "find account", json!({ "id": line[7] })).await, "not_found");
    assert_eq!(
        failure_reason(&harness, "create account", json!({ "name": "x", "parent": line[2] })).await,
        "not_found"
    );
    assert_eq!(harness.step("list account", json!({ "parent": line[0] })).await, json!([]));
}

#[tokio::test]
async fn an_update_keeps_what_it_does_not_name_even_under_another_policy() {
    let harness = Harness::new(POLICY);
    let id = make(&harness, "account", json!({ "name": "a", "plan": "paid" })).await;
    let without = Harness::with(r#"route GET "/" { allow anyone }"#, |builder| builder.store(harness.store.clone()));
    without.step("update account", json!({ "id": id, "name": "b" })).await;
    let account = harness.step("update account", json!({ "id": id, "seats": 3 })).await;
    assert_eq!(json!([account["name"], account["plan"], account["seats"]]), json!(["b", "paid", 3]));
    for name in ["", "a\nb", &"x".repeat(321)] {
        assert_eq!(failure_reason(&harness, "update account", json!({ "id": id, "name": name })).await, "bad_request");
    }
}

#[tokio::test]
async fn a_principal_is_confined_to_its_tenant() {
    let harness = Harness::new(POLICY);
    let ada = make(&harness, "principal", json!({ "name": "ada", "tenant": "t1" })).await;
    let namesake = make(&harness, "principal", json!({ "name": "ada", "tenant": "t2" })).await;
    assert_eq!(harness.step("find principal", json!({ "name": "ada", "tenant": "t2" })).await["id"], namesake);
    assert_eq!(ids(&harness.step("list principal", json!({ "tenant": "t1" })).await), [&ada]);
    for (step, arguments, reason) in [
        ("create principal", json!({ "name": "ada", "tenant": "t1" }), "conflict"),
        ("find principal", json!({ "name": "ada" }), "not_found"),
        ("find principal", json!({ "tenant": "t1" }), "not_found"),
        ("find principal", json!({ "id": ada, "tenant": "t2" }), "not_found"),
        ("revoke principal", json!({ "id": ada, "tenant": "t2" }), "not_found"),
        ("update principal", json!({ "id": ada, "account": "t2" }), "wrong_tenant"),
        ("set membership", json!({ "principal": ada, "account": "t2" }), "wrong_tenant"),
    ] {
        assert_eq!(failure_reason(&harness, step, arguments).await, reason, "{step}");
    }
    harness.step("revoke principal", json!({ "id": ada })).await;
    assert_eq!(failure_reason(&harness, "find principal", json!({ "id": ada })).await, "not_found");
    assert_eq!(
        failure_reason(&harness, "create principal", json!({ "name": "ada", "tenant": "t1" })).await,
        "conflict"
    );
}

#[tokio::test]
async fn a_membership_has_exactly_the_roles_last_set() {
    let harness = Harness::new(POLICY);
    let ada = make(&harness, "principal", json!({})).await;
    let which = json!({ "principal": ada, "account": "a" });
    for roles in [json!(["reader", "editor"]), json!(["reader"])] {
        harness.step("set membership", json!({ "principal": ada, "account": "a", "roles": roles })).await;
        assert_eq!(harness.step("find membership", which.clone()).await["roles"], roles);
    }
    assert_eq!(ids(&harness.step("list membership", json!({ "principal": ada })).await).len(), 1);
    harness.step("revoke membership", which.clone()).await;
    assert_eq!(failure_reason(&harness, "find membership", which).await, "not_found");
}

#[tokio::test]
async fn a_link_is_unique_within_a_tenant() {
    let harness = Harness::new(POLICY);
    let link = |principal: &Value| json!({ "issuer": "ab", "subject": "c", "principal": principal });
    for tenant in ["t1", "t2"] {
        let first = make(&harness, "principal", json!({ "tenant": tenant })).await;
        let second = make(&harness, "principal", json!({ "tenant": tenant })).await;
        harness.step("create link", link(&first)).await;
        assert_eq!(failure_reason(&harness, "create link", link(&second)).await, "conflict");
        let found = harness.step("find link", json!({ "issuer": "ab", "subject": "c", "tenant": tenant })).await;
        assert_eq!(found["principal"], first);
    }
    harness.step("revoke link", json!({ "issuer": "ab", "subject": "c", "tenant": "t2" })).await;
    for (issuer, subject, tenant) in [("ab", "c", None), ("a", "bc", Some("t1")), ("ab", "c", Some("t2"))] {
        let which = json!({ "issuer": issuer, "subject": subject, "tenant": tenant });
        assert_eq!(failure_reason(&harness, "find link", which).await, "not_found");
    }
}

#[tokio::test]
async fn a_client_is_its_accounts_and_takes_only_safe_redirect_urls() {
    let harness = Harness::new(POLICY);
    let id = make(&harness, "client", json!({ "account": "a", "name": "web", "origins": "https://a.example" })).await;
    let uris = json!(["https://a.example/back?x=1", "com.example.app:/back"]);
    let client = harness.step("update client", json!({ "id": id, "account": "a", "redirect_urls": uris })).await;
    assert_eq!([&client["origins"], &client["redirect_urls"]], [&json!(["https://a.example"]), &uris]);
    for uri in ["/back", "https://a.example/#x", "JavaScript:alert(1)", "data:text/html,x", "https://a.example/\nx"] {
        let change = json!({ "id": id, "redirect_urls": [uri] });
        assert_eq!(failure_reason(&harness, "update client", change).await, "bad_request", "{uri}");
    }
    for step in ["find client", "update client", "revoke client"] {
        assert_eq!(failure_reason(&harness, step, json!({ "id": id, "account": "b" })).await, "not_found");
    }
    harness.step("revoke client", json!({ "id": id, "account": "a" })).await;
    assert_eq!(harness.step("list client", json!({ "account": "a" })).await, json!([]));
}

#[tokio::test]
async fn an_update_clears_only_what_it_is_told_to() {
    let harness = Harness::new(POLICY);
    let id = make(&harness, "account", json!({ "name": "a", "plan": "paid", "seats": 3 })).await;
    for unclear in [json!({ "id": id, "seats": null }), json!({ "id": id, "seats": 4, "clear": "seats" })] {
        assert_eq!(failure_reason(&harness, "update account", unclear).await, "bad_request");
    }
    let account = harness.step("update account", json!({ "id": id, "clear": "seats,plan" })).await;
    assert_eq!(json!([account["name"], account["plan"], account["seats"]]), json!(["a", "free", null]));
    let ada = make(&harness, "principal", json!({ "account": id })).await;
    assert_eq!(
        harness.step("update principal", json!({ "id": ada, "clear": "account" })).await["account"],
        Value::Null
    );
}

#[tokio::test]
async fn a_renamed_principal_frees_its_name() {
    let harness = Harness::new(POLICY);
    let bob = make(&harness, "principal", json!({ "name": "Bob@B.co" })).await;
    harness.step("update principal", json!({ "id": bob, "name": "bob@b.co" })).await;
    assert_eq!(harness.step("find principal", json!({ "name": "bob@b.co" })).await["id"], bob);
    let other = make(&harness, "principal", json!({ "name": "Bob@B.co" })).await;
    assert_eq!(
        failure_reason(&harness, "update principal", json!({ "id": other, "name": "bob@b.co" })).await,
        "conflict"
    );
}

#[tokio::test]
async fn an_account_that_has_no_record_is_adopted_before_it_is_revoked() {
    let harness = Harness::new(
        r#"surface api: api_key { from bearer }
        route GET "/" { allow api }
        flow PUT "/" { allow api; adopt account { id: api.account, name: "Acme" }; reply 204 }"#,
    );
    let key = harness.token("issue api", json!({ "account": "acme" })).await;
    assert_eq!(failure_reason(&harness, "revoke account", json!({ "id": "acme" })).await, "not_found");
    harness.call("PUT /").bearer(&key).expect_decision(204, "replied").await;
    assert_eq!(failure_reason(&harness, "adopt account", json!({ "id": "acme", "name": "Acme" })).await, "conflict");
    assert_eq!(
        failure_reason(&harness, "revoke account", json!({ "id": "acme", "within": "other" })).await,
        "not_found"
    );
    harness.call("GET /").bearer(&key).expect_decision(200, "allowed").await;
    harness.step("revoke account", json!({ "id": "acme" })).await;
    harness.call("GET /").bearer(&key).expect_decision(401, "revoked").await;
}

#[tokio::test]
async fn what_is_revoked_is_not_found_through_another_record() {
    let harness = Harness::new("");
    let home = harness.step("create account", json!({ "name": "Home" })).await["id"].take();
    let ann = harness.step("create principal", json!({})).await["id"].take();
    let member = json!({ "principal": ann, "account": home });
    harness.step("set membership", member.clone()).await;
    harness.step("create link", json!({ "issuer": "i", "subject": "s", "principal": ann })).await;
    let client = harness.step("create client", json!({ "account": home, "name": "App" })).await["id"].take();
    harness.step("revoke principal", json!({ "id": ann })).await;
    assert_eq!(failure_reason(&harness, "find link", json!({ "issuer": "i", "subject": "s" })).await, "not_found");
    assert_eq!(failure_reason(&harness, "find membership", member).await, "not_found");
    harness.step("revoke account", json!({ "id": home })).await;
    assert_eq!(failure_reason(&harness, "update client", json!({ "id": client, "name": "New" })).await, "not_found");
}

#[tokio::test]
async fn update_changes_a_memberships_roles_and_keeps_its_attributes() {
    let harness = Harness::new("role clerk\nmodel membership { attributes { suspended: bool = false } }");
    let ann = harness.step("create principal", json!({})).await["id"].take();
    harness.step("set membership", json!({ "principal": ann, "account": "a", "suspended": true })).await;
    let changed =
        harness.step("update membership", json!({ "principal": ann, "account": "a", "roles": ["clerk"] })).await;
    assert_eq!([&changed["roles"], &changed["suspended"]], [&json!(["clerk"]), &json!(true)]);
    let cleared = json!({ "principal": ann, "account": "a", "clear": ["suspended"] });
    let cleared = harness.step("update membership", cleared).await;
    assert_eq!([&cleared["roles"], &cleared["suspended"]], [&json!(["clerk"]), &json!(false)]);
}
