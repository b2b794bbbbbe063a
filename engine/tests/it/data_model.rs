//! The data model, step by step.

use serde_json::{Value, json};

use crate::rig::Rig;

const POLICY: &str = r#"
role reader, editor
model account { attributes { plan: "free" | "paid" = "free", seats: int? } }
route GET "/" { allow anyone }
"#;

async fn make(rig: &Rig, model: &str, arguments: Value) -> Value {
    rig.clock.advance_millis(1);
    rig.step(&format!("create {model}"), arguments).await["id"].take()
}

async fn refusal(rig: &Rig, step: &str, arguments: Value) -> &'static str {
    let (verb, target) = step.split_once(' ').unwrap();
    rig.engine.run_step(verb, target, &serde_json::from_value(arguments).unwrap()).await.unwrap_err().reason()
}

fn ids(records: &Value) -> Vec<&Value> {
    records.as_array().unwrap().iter().map(|record| &record["id"]).collect()
}

#[tokio::test]
async fn accounts_form_a_bounded_tree() {
    let rig = Rig::new(POLICY);
    let mut line = vec![make(&rig, "account", json!({ "name": "root" })).await];
    for depth in 1..8 {
        line.push(make(&rig, "account", json!({ "name": "child", "parent": line[depth - 1] })).await);
    }
    assert_eq!(refusal(&rig, "create account", json!({ "name": "x", "parent": line[7] })).await, "bad_request");
    assert_eq!(rig.step("find account", json!({ "id": line[7], "within": line[1] })).await["tenant"], line[0]);
    assert_eq!(ids(&rig.step("list account", json!({ "parent": line[0] })).await), [&line[1]]);
    for step in ["find account", "update account", "revoke account"] {
        assert_eq!(refusal(&rig, step, json!({ "id": line[1], "within": line[2] })).await, "not_found");
    }
    rig.step("revoke account", json!({ "id": line[1] })).await;
    assert_eq!(refusal(&rig, "find account", json!({ "id": line[7] })).await, "not_found");
    assert_eq!(refusal(&rig, "create account", json!({ "name": "x", "parent": line[2] })).await, "not_found");
    assert_eq!(rig.step("list account", json!({ "parent": line[0] })).await, json!([]));
}

#[tokio::test]
async fn an_update_keeps_what_it_does_not_name_even_under_another_policy() {
    let rig = Rig::new(POLICY);
    let id = make(&rig, "account", json!({ "name": "a", "plan": "paid" })).await;
    let without = Rig::with(r#"route GET "/" { allow anyone }"#, |builder| builder.store(rig.store.clone()));
    without.step("update account", json!({ "id": id, "name": "b" })).await;
    let account = rig.step("update account", json!({ "id": id, "seats": 3 })).await;
    assert_eq!(json!([account["name"], account["plan"], account["seats"]]), json!(["b", "paid", 3]));
    for name in ["", "a\nb", &"x".repeat(321)] {
        assert_eq!(refusal(&rig, "update account", json!({ "id": id, "name": name })).await, "bad_request");
    }
}

#[tokio::test]
async fn a_principal_is_confined_to_its_tenant() {
    let rig = Rig::new(POLICY);
    let ada = make(&rig, "principal", json!({ "name": "ada", "tenant": "t1" })).await;
    let namesake = make(&rig, "principal", json!({ "name": "ada", "tenant": "t2" })).await;
    assert_eq!(rig.step("find principal", json!({ "name": "ada", "tenant": "t2" })).await["id"], namesake);
    assert_eq!(ids(&rig.step("list principal", json!({ "tenant": "t1" })).await), [&ada]);
    for (step, arguments, reason) in [
        ("create principal", json!({ "name": "ada", "tenant": "t1" }), "conflict"),
        ("find principal", json!({ "name": "ada" }), "not_found"),
        ("find principal", json!({ "tenant": "t1" }), "not_found"),
        ("find principal", json!({ "id": ada, "tenant": "t2" }), "not_found"),
        ("revoke principal", json!({ "id": ada, "tenant": "t2" }), "not_found"),
        ("update principal", json!({ "id": ada, "account": "t2" }), "wrong_tenant"),
        ("set membership", json!({ "principal": ada, "account": "t2" }), "wrong_tenant"),
    ] {
        assert_eq!(refusal(&rig, step, arguments).await, reason, "{step}");
    }
    rig.step("revoke principal", json!({ "id": ada })).await;
    assert_eq!(refusal(&rig, "find principal", json!({ "id": ada })).await, "not_found");
    assert_eq!(refusal(&rig, "create principal", json!({ "name": "ada", "tenant": "t1" })).await, "conflict");
}

#[tokio::test]
async fn a_membership_has_exactly_the_roles_last_set() {
    let rig = Rig::new(POLICY);
    let ada = make(&rig, "principal", json!({})).await;
    let which = json!({ "principal": ada, "account": "a" });
    for roles in [json!(["reader", "editor"]), json!(["reader"])] {
        rig.step("set membership", json!({ "principal": ada, "account": "a", "roles": roles })).await;
        assert_eq!(rig.step("find membership", which.clone()).await["roles"], roles);
    }
    assert_eq!(ids(&rig.step("list membership", json!({ "principal": ada })).await).len(), 1);
    rig.step("revoke membership", which.clone()).await;
    assert_eq!(refusal(&rig, "find membership", which).await, "not_found");
}

#[tokio::test]
async fn a_link_is_unique_within_a_tenant() {
    let rig = Rig::new(POLICY);
    let link = |principal: &Value| json!({ "issuer": "ab", "subject": "c", "principal": principal });
    for tenant in ["t1", "t2"] {
        let first = make(&rig, "principal", json!({ "tenant": tenant })).await;
        let second = make(&rig, "principal", json!({ "tenant": tenant })).await;
        rig.step("create link", link(&first)).await;
        assert_eq!(refusal(&rig, "create link", link(&second)).await, "conflict");
        let found = rig.step("find link", json!({ "issuer": "ab", "subject": "c", "tenant": tenant })).await;
        assert_eq!(found["principal"], first);
    }
    rig.step("revoke link", json!({ "issuer": "ab", "subject": "c", "tenant": "t2" })).await;
    for (issuer, subject, tenant) in [("ab", "c", None), ("a", "bc", Some("t1")), ("ab", "c", Some("t2"))] {
        let which = json!({ "issuer": issuer, "subject": subject, "tenant": tenant });
        assert_eq!(refusal(&rig, "find link", which).await, "not_found");
    }
}

#[tokio::test]
async fn a_client_is_its_accounts_and_takes_only_places_to_go_to() {
    let rig = Rig::new(POLICY);
    let id = make(&rig, "client", json!({ "account": "a", "name": "web", "origins": "https://a.example" })).await;
    let uris = json!(["https://a.example/back?x=1", "com.example.app:/back"]);
    let client = rig.step("update client", json!({ "id": id, "account": "a", "redirect_urls": uris })).await;
    assert_eq!([&client["origins"], &client["redirect_urls"]], [&json!(["https://a.example"]), &uris]);
    for uri in ["/back", "https://a.example/#x", "JavaScript:alert(1)", "data:text/html,x", "https://a.example/\nx"] {
        let change = json!({ "id": id, "redirect_urls": [uri] });
        assert_eq!(refusal(&rig, "update client", change).await, "bad_request", "{uri}");
    }
    for step in ["find client", "update client", "revoke client"] {
        assert_eq!(refusal(&rig, step, json!({ "id": id, "account": "b" })).await, "not_found");
    }
    rig.step("revoke client", json!({ "id": id, "account": "a" })).await;
    assert_eq!(rig.step("list client", json!({ "account": "a" })).await, json!([]));
}

#[tokio::test]
async fn an_update_clears_only_what_it_is_told_to() {
    let rig = Rig::new(POLICY);
    let id = make(&rig, "account", json!({ "name": "a", "plan": "paid", "seats": 3 })).await;
    for unclear in [json!({ "id": id, "seats": null }), json!({ "id": id, "seats": 4, "clear": "seats" })] {
        assert_eq!(refusal(&rig, "update account", unclear).await, "bad_request");
    }
    let account = rig.step("update account", json!({ "id": id, "clear": "seats,plan" })).await;
    assert_eq!(json!([account["name"], account["plan"], account["seats"]]), json!(["a", "free", null]));
    let ada = make(&rig, "principal", json!({ "account": id })).await;
    assert_eq!(rig.step("update principal", json!({ "id": ada, "clear": "account" })).await["account"], Value::Null);
}

#[tokio::test]
async fn a_renamed_principal_frees_its_name() {
    let rig = Rig::new(POLICY);
    let bob = make(&rig, "principal", json!({ "name": "Bob@B.co" })).await;
    rig.step("update principal", json!({ "id": bob, "name": "bob@b.co" })).await;
    assert_eq!(rig.step("find principal", json!({ "name": "bob@b.co" })).await["id"], bob);
    let other = make(&rig, "principal", json!({ "name": "Bob@B.co" })).await;
    assert_eq!(refusal(&rig, "update principal", json!({ "id": other, "name": "bob@b.co" })).await, "conflict");
}

#[tokio::test]
async fn an_account_that_has_no_record_is_adopted_before_it_is_revoked() {
    let rig = Rig::new(
        r#"surface api: api_key { from bearer }
        route GET "/" { allow api }
        flow PUT "/" { allow api; adopt account { id: api.account, name: "Acme" }; reply 204 }"#,
    );
    let key = rig.token("issue api", json!({ "account": "acme" })).await;
    assert_eq!(refusal(&rig, "revoke account", json!({ "id": "acme" })).await, "not_found");
    rig.call("PUT /").bearer(&key).gets(204, "replied").await;
    assert_eq!(refusal(&rig, "adopt account", json!({ "id": "acme", "name": "Acme" })).await, "conflict");
    assert_eq!(refusal(&rig, "revoke account", json!({ "id": "acme", "within": "other" })).await, "not_found");
    rig.call("GET /").bearer(&key).gets(200, "allowed").await;
    rig.step("revoke account", json!({ "id": "acme" })).await;
    rig.call("GET /").bearer(&key).gets(401, "revoked").await;
}

#[tokio::test]
async fn what_is_revoked_is_not_found_through_another_record() {
    let rig = Rig::new("");
    let home = rig.step("create account", json!({ "name": "Home" })).await["id"].take();
    let ann = rig.step("create principal", json!({})).await["id"].take();
    let member = json!({ "principal": ann, "account": home });
    rig.step("set membership", member.clone()).await;
    rig.step("create link", json!({ "issuer": "i", "subject": "s", "principal": ann })).await;
    let client = rig.step("create client", json!({ "account": home, "name": "App" })).await["id"].take();
    rig.step("revoke principal", json!({ "id": ann })).await;
    assert_eq!(refusal(&rig, "find link", json!({ "issuer": "i", "subject": "s" })).await, "not_found");
    assert_eq!(refusal(&rig, "find membership", member).await, "not_found");
    rig.step("revoke account", json!({ "id": home })).await;
    assert_eq!(refusal(&rig, "update client", json!({ "id": client, "name": "New" })).await, "not_found");
}

#[tokio::test]
async fn update_changes_a_memberships_roles_and_keeps_its_attributes() {
    let rig = Rig::new("role clerk\nmodel membership { attributes { suspended: bool = false } }");
    let ann = rig.step("create principal", json!({})).await["id"].take();
    rig.step("set membership", json!({ "principal": ann, "account": "a", "suspended": true })).await;
    let changed = rig.step("update membership", json!({ "principal": ann, "account": "a", "roles": ["clerk"] })).await;
    assert_eq!([&changed["roles"], &changed["suspended"]], [&json!(["clerk"]), &json!(true)]);
    let cleared = json!({ "principal": ann, "account": "a", "clear": ["suspended"] });
    let cleared = rig.step("update membership", cleared).await;
    assert_eq!([&cleared["roles"], &cleared["suspended"]], [&json!(["clerk"]), &json!(false)]);
}
