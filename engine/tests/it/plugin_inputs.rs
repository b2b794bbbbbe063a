//! What a third party's kind can read, and which of its results the engine caches.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use serde_json::json;
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{
    Class, Component, Context, Credential, Failure, Field, Interface, Kind, KindSpec, Options, Problem, RequestInput,
    Setup, SetupError, Type, Verified, async_trait,
};
use wicketgate_engine::{Policy, Registry, Time, Value};

use crate::harness::{Harness, text};

/// A surface whose credential names the input to read. The subject is what it read. It asks for
/// every result to be cached, as a careless kind would.
#[derive(Clone)]
struct Reader {
    declare: fn(&mut Interface),
    verifications: Arc<AtomicU32>,
}

impl Kind for Reader {
    fn spec(&self) -> KindSpec {
        KindSpec::new("reader", Class::Surface, "", [])
    }

    fn declare(&self, _: &str, _: &Options) -> Result<Interface, Vec<Problem>> {
        let mut interface = Interface::default();
        interface.identity = vec![Field::new("subject", Type::String)];
        interface.companion_headers = vec!["x-declared".to_owned()];
        (self.declare)(&mut interface);
        Ok(interface)
    }

    fn build(&self, _: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(self.clone()))
    }
}

#[async_trait]
impl Component for Reader {
    fn schemes(&self) -> &'static [&'static str] {
        &["Bearer", "Token"]
    }

    async fn verify(&self, credential: Credential<'_>, context: &mut Context<'_>) -> Result<Verified, Failure> {
        self.verifications.fetch_add(1, SeqCst);
        let request = context.request();
        let read: Value = match credential.text() {
            "nothing" => "".into(),
            "scheme" => credential.scheme().into(),
            "declared" => request.header("X-Declared")?.unwrap_or_default().into(),
            "header" => request.header("x-other")?.unwrap_or_default().into(),
            "headers" => request.headers().len().to_string().into(),
            "cookie" => request.cookie("a")?.unwrap_or_default().into(),
            "method" => request.method().as_str().into(),
            "path" => request.path().into(),
            "target" => request.target().into(),
            "query" => request.query("q")?.unwrap_or_default().into(),
            "body" => format!("{:?}", request.body()).into(),
            "ip" => format!("{:?}", request.ip()).into(),
            "replay" => context.is_first_use(&["once"], Time::MAX).await?.to_string().into(),
            "wrong-type" => Value::None,
            id => Principal::find_active(id, context).await?.ok_or_else(|| Failure::refuse("invalid"))?.name.into(),
        };
        Ok(Verified::in_order(vec![read]).reusable_until(Time::MAX))
    }
}

fn harness(declare: fn(&mut Interface), declarations: &str) -> (Harness, Arc<AtomicU32>) {
    let reader = Reader { declare, verifications: Arc::default() };
    let text = format!("gate 1\npolicy p\nsurface it: reader {{ from bearer }}\n{declarations}");
    let policy = Policy::parse_with(text, Registry::default().with(reader.clone())).unwrap();
    (Harness::of(&policy, |builder| builder), reader.verifications)
}

const ROUTE: &str = r#"route ANY "/{rest...}" { allow it }"#;

async fn verifications_for_two_requests(declare: fn(&mut Interface), credential: &str) -> u32 {
    let (harness, verifications) = harness(declare, ROUTE);
    for _ in 0..2 {
        harness.call("GET /a").bearer(credential).expect_decision(200, "allowed").await;
    }
    verifications.load(SeqCst)
}

#[tokio::test]
async fn a_result_is_cached_only_if_it_read_nothing_but_its_cache_key() {
    for input in ["nothing", "scheme", "declared"] {
        assert_eq!(verifications_for_two_requests(|_| {}, input).await, 1, "{input}");
    }
    for input in ["header", "headers", "cookie", "method", "path", "target", "query", "body", "ip", "replay"] {
        assert_eq!(verifications_for_two_requests(|_| {}, input).await, 2, "{input}");
    }
}

#[tokio::test]
async fn a_kind_that_declares_an_input_is_never_cached() {
    assert_eq!(verifications_for_two_requests(|it| it.request_inputs = vec![RequestInput::Target], "nothing").await, 2);
    assert_eq!(verifications_for_two_requests(|it| it.reads_body = true, "nothing").await, 2);
}

#[tokio::test]
async fn the_scheme_and_the_companion_headers_are_part_of_the_cache_key() {
    let (harness, _) = harness(|_| {}, ROUTE);
    for scheme in ["Bearer", "Token", "Bearer"] {
        let call = harness.call("GET /").header("authorization", &format!("{scheme} scheme"));
        assert_eq!(call.expect_decision(200, "allowed").await.json["subject"], scheme);
    }
    for value in ["a", "b", "a"] {
        let call = harness.call("GET /").bearer("declared").header("x-declared", value);
        assert_eq!(call.expect_decision(200, "allowed").await.json["subject"], value);
    }
}

#[tokio::test]
async fn a_kind_reads_the_raw_target_and_the_decoded_query() {
    let (harness, _) = harness(|_| {}, ROUTE);
    for (input, read) in [("target", "/caf%C3%A9?q=a%20b"), ("query", "a b")] {
        assert_eq!(
            harness.call("GET /caf%C3%A9?q=a%20b").bearer(input).expect_decision(200, "allowed").await.json["subject"],
            read
        );
    }
    harness.call("GET /?q=1&q=2").bearer("query").expect_decision(400, "ambiguous").await;
}

#[tokio::test]
async fn a_kind_reads_principals_and_its_cached_result_ends_with_them() {
    let (harness, verifications) = harness(|_| {}, ROUTE);
    let ann = harness.step("create principal", json!({ "name": "ann" })).await;
    for _ in 0..2 {
        assert_eq!(
            harness.call("GET /").bearer(text(&ann["id"])).expect_decision(200, "allowed").await.json["subject"],
            "ann"
        );
    }
    assert_eq!(verifications.load(SeqCst), 1);
    harness.step("revoke principal", json!({ "id": ann["id"] })).await;
    harness.call("GET /").bearer(text(&ann["id"])).expect_decision(401, "invalid").await;
}

#[tokio::test]
async fn an_identity_of_the_wrong_type_is_not_allowed() {
    let (harness, _) = harness(|_| {}, ROUTE);
    harness.call("GET /").bearer("wrong-type").expect_decision(500, "internal").await;
}

#[tokio::test]
async fn a_tenant_only_surface_gets_the_body_on_a_rule_that_does_not_name_it() {
    let signs_body = |interface: &mut Interface| (interface.reads_body, interface.context_only) = (true, true);
    let (harness, _) =
        harness(signs_body, "surface api: api_key { from header \"X-Key\" }\nroute GET \"/\" { allow api }");
    let (method, headers) = (http::Method::GET, http::HeaderMap::new());
    let decision = harness.engine.decide(wicketgate_engine::Request::new(&method, "/", &headers)).await;
    assert_eq!(decision.reason(), "needs_body");
}
