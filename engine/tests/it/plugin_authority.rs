//! A third party's kind under the model of authority. It checks no revocation itself.

use serde_json::json;
use wicketgate_engine::plugin::{
    Authority, Class, Component, Context, Credential, Dependencies, Effect, Failure, Field, Filing, Interface,
    Issuance, Issued, Kind, KindSpec, Options, Problem, Setup, SetupError, StepSpec, Type, Verified, async_trait,
};
use wicketgate_engine::{Policy, Registry, Time, Value};

use crate::harness::{Harness, text};

/// A badge is its own id, and claims the role `admin` on any account that it is asked about.
struct Badges;

impl Kind for Badges {
    fn spec(&self) -> KindSpec {
        KindSpec::new("badge", Class::Surface, "", [])
    }

    fn declare(&self, _: &str, _: &Options) -> Result<Interface, Vec<Problem>> {
        let string = |name: &str| Field::new(name, Type::String);
        let mut interface = Interface::default();
        interface.dependencies = Some(Dependencies::Key);
        interface.identity = vec![string("account"), Field::new("roles", Type::Role.list())];
        interface.steps = vec![
            StepSpec::new("issue", "", [string("principal"), string("account")], Type::String).effect(Effect::Issues),
            StepSpec::new("trust", "", [], Type::Bool).effect(Effect::Proves),
        ];
        Ok(interface)
    }

    fn build(&self, _: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Self))
    }
}

#[async_trait]
impl Component for Badges {
    async fn verify(&self, credential: Credential<'_>, context: &mut Context<'_>) -> Result<Verified, Failure> {
        let verified = Verified::new([("account", "anywhere".into()), ("roles", Value::list(["admin"]))]);
        Ok(match self.find_issued(credential.text(), context).await? {
            Some(issued) => verified.reusable_until(Time::MAX).with_authority(issued, None, Failure::refuse("invalid")),
            None => verified,
        })
    }

    async fn find_issued(&self, id: &str, context: &mut Context<'_>) -> Result<Option<Issued>, Failure> {
        let authority: Option<Authority> = context.get("badge/it", id).await?;
        Ok(authority.map(|authority| Issued::new(authority, Value::None, Time::MAX)))
    }

    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        if verb == "trust" {
            return Ok(true.into());
        }
        let mut issuance = Issuance::new(arguments.get("principal").as_str());
        issuance.account = arguments.get("account").as_str();
        let ((authority, _), id) = (Authority::issue(issuance, context).await?, context.new_id("badge_")?);
        context.put("badge/it", &id, &authority, Filing::default())?;
        Ok(id.into())
    }
}

fn harness() -> Harness {
    let source = r#"gate 1
policy p
role viewer
role admin extends viewer
surface it: badge { from bearer }
surface api: api_key { from header "X-Key" }
route GET "/" { allow it; allow api }"#;
    Harness::of(&Policy::parse_with(source, Registry::default().with(Badges)).unwrap(), |builder| builder)
}

#[tokio::test]
async fn the_engine_bounds_and_ends_a_plug_ins_credential() {
    let harness = harness();
    let ann = harness.step("create principal", json!({})).await["id"].clone();
    let member = json!({ "principal": ann, "account": "acme" });
    harness.step("set membership", json!({ "principal": ann, "account": "acme", "roles": ["viewer"] })).await;
    let badge = harness.step("issue it", member.clone()).await;
    let key = harness.token("issue api", json!({ "account": "acme", "depends_on": badge })).await;

    let identity = harness.call("GET /").bearer(text(&badge)).expect_decision(200, "allowed").await.json;
    assert_eq!((&identity["account"], &identity["roles"]), (&json!("acme"), &json!(["viewer"])));
    harness.call("GET /").header("x-key", &key).expect_decision(200, "allowed").await;

    harness.step("revoke membership", member).await;
    harness.call("GET /").bearer(text(&badge)).expect_decision(401, "invalid").await;
    harness.call("GET /").header("x-key", &key).expect_decision(401, "revoked").await;
}

#[tokio::test]
async fn a_kind_that_declares_dependencies_cannot_skip_the_check() {
    let harness = harness();
    harness.call("GET /").bearer("never issued").expect_decision(500, "internal").await;
    let error = harness.engine.run_step("trust", "it", &Value::Object([].into())).await.unwrap_err();
    assert!(error.to_string().contains("did not check its credential's authority"), "{error}");
}
