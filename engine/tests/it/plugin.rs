//! Tests a third party's kind that stores records, written against the public API alone.

use wicketgate_engine::plugin::{
    Class, Component, Context, Credential, Effect, Failure, Field, Filing, Interface, Kind, KindSpec, Options, Problem,
    Setup, SetupError, StepSpec, Type, Verified, async_trait,
};
use wicketgate_engine::testing::run_tests;
use wicketgate_engine::{Policy, Registry, Time, Value};

/// A credential whose identity is whatever JSON it was issued with, so that a test can make the
/// kind return a malformed identity.
struct PassKind;
struct Passes(String);

impl Kind for PassKind {
    fn spec(&self) -> KindSpec {
        KindSpec::new("pass", Class::Surface, "A stored pass.", [])
    }

    fn declare(&self, _: &str, _: &Options) -> Result<Interface, Vec<Problem>> {
        let mut interface = Interface::default();
        interface.identity = vec![
            Field::new("subject", Type::String),
            Field::new("zone", Type::String),
            Field::new("role", Type::Role.optional()),
        ];
        interface.steps = vec![
            StepSpec::new("issue", "", [Field::new("says", Type::Json)], Type::String).effect(Effect::Issues),
            StepSpec::new("revoke", "", [Field::new("id", Type::String)], Type::Bool),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Passes(format!("pass/{}", setup.name()))))
    }
}

#[async_trait]
impl Component for Passes {
    async fn verify(&self, credential: Credential<'_>, context: &mut Context<'_>) -> Result<Verified, Failure> {
        let says: Value = context.get(&self.0, credential.text()).await?.ok_or_else(|| Failure::refuse("invalid"))?;
        Ok(Verified::new(says.members().iter().map(|(name, value)| (&**name, value.clone()))).reusable_until(Time::MAX))
    }

    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        if verb == "issue" {
            let id = context.random_hex(16)?;
            context.put(&self.0, &id, arguments.get("says"), Filing::default())?;
            return Ok(id.into());
        }
        let existed = context.get::<Value>(&self.0, arguments.text("id")?).await?.is_some();
        context.delete(&self.0, arguments.text("id")?);
        Ok(existed.into())
    }
}

async fn passes(test: &str) {
    let text = format!(
        r#"gate 1
        policy p
        role guard
        surface visitor: pass {{ from bearer }}
        route GET "/yard" {{ allow visitor when visitor.zone != "cells" }}
        route GET "/tower" {{ allow visitor with guard }}
        test "it" {{ {test} }}"#
    );
    let report = run_tests(&Policy::parse_with(text, Registry::default().with(PassKind)).unwrap()).await.unwrap();
    assert!(report.passed() && report.tests.len() == 1, "{test}: {:?}", report.tests);
}

#[tokio::test]
async fn its_fields_go_by_name_and_its_cached_claims_end_with_its_record() {
    passes(
        r#"let it = issue visitor { says: { role: "guard", zone: "yard", subject: "cells" } }
        GET "/yard" { bearer: it } => 200
        GET "/tower" { bearer: it } => 200
        revoke visitor { id: it }
        GET "/tower" { bearer: it } => 401
        let plain = issue visitor { says: { zone: "cells", subject: "ann" } }
        GET "/yard" { bearer: plain } => 403
        GET "/tower" { bearer: plain } => 403"#,
    )
    .await;
}

#[tokio::test]
async fn an_identity_that_is_not_as_declared_lets_nobody_in() {
    for says in [r#"subject: "a""#, r#"subject: "a", zone: ["cells"]"#, r#"subject: "a", zone: "yard", rank: 1"#] {
        passes(&format!("let it = issue visitor {{ says: {{ {says} }} }}\nGET \"/yard\" {{ bearer: it }} => 500"))
            .await;
    }
}
