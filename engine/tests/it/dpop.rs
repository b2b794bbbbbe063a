//! Tests DPoP with several replicas or a failing replay store. `dpop.gate` holds the tests that
//! need only one engine.

use std::sync::Arc;

use http::{HeaderMap, Method};
use wicketgate_engine::ports::{
    CounterKey, Counters, MemoryCounters, Novelty, Outage, Rate, VirtualClock, async_trait,
};
use wicketgate_engine::testing::run_tests;
use wicketgate_engine::{Engine, Outcome, Policy, Request, Time, Value};
use wicketgate_protocols::dpop::{self, sign_proof};
use wicketgate_protocols::jose::{Algorithm, SigningKey};

const NOW: i64 = 1_900_000_000;

#[tokio::test]
async fn the_policy_passes_its_own_tests() {
    let policy = Policy::parse(include_str!("dpop.gate")).unwrap();
    let report = run_tests(&policy).await.unwrap();
    assert!(report.passed(), "{:#?}", report.tests);
    assert_eq!(policy.credential_headers(), ["authorization", "dpop"]);
}

fn serve(options: &str, counters: Arc<dyn Counters>) -> Engine {
    serve_with_clock(options, counters, Arc::new(VirtualClock::new(Time::from_seconds(NOW))))
}

fn serve_with_clock(options: &str, counters: Arc<dyn Counters>, clock: Arc<VirtualClock>) -> Engine {
    let surface = format!("surface pass: jwt {{ from bearer; algorithm HS256; key key; {options} }}");
    let text = format!("gate 1\npolicy p\nsecret key = env \"KEY\"\n{surface}\nroute GET \"/\" {{ allow pass }}");
    let policy = Policy::parse(text).unwrap();
    let builder = Engine::builder(&policy).environment(|_| Some("k".repeat(32))).counters(counters);
    builder.clock(clock).build().unwrap()
}

fn own_counters() -> Arc<dyn Counters> {
    Arc::new(MemoryCounters::default())
}

async fn issue(engine: &Engine, bound_to: Option<&str>) -> String {
    let arguments = Value::object(bound_to.map(|thumbprint| ("bound_to", thumbprint.into())));
    engine.run_step("issue", "pass", &arguments).await.unwrap().get("token").as_str().unwrap().to_owned()
}

fn new_key() -> SigningKey {
    SigningKey::from_pem(Algorithm::ES256, &SigningKey::generate_pem(Algorithm::ES256).unwrap()).unwrap()
}

fn with_proof(token: &str, key: &SigningKey, nonce: Option<&str>) -> HeaderMap {
    let request = dpop::Request { method: "GET", url: "http://localhost/", access_token: Some(token), now: NOW };
    let headers =
        [("authorization", format!("DPoP {token}")), ("dpop", sign_proof(key, &request, "1", nonce).unwrap())];
    headers.into_iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}

/// The reason, and the reply's nonce.
async fn send(engine: &Engine, headers: &HeaderMap) -> (&'static str, Option<String>) {
    let decision = engine.decide(Request::new(&Method::GET, "/", headers)).await;
    let reason = decision.reason();
    let reply = match decision.into_outcome() {
        Outcome::Allow(allowed) => allowed.into_reply(),
        Outcome::Reply(reply) => reply,
        _ => panic!("the route reads no body"),
    };
    (reason, reply.headers().get("dpop-nonce").map(|nonce| nonce.to_str().unwrap().to_owned()))
}

#[tokio::test]
async fn replicas_share_nonces_and_the_memory_of_proofs() {
    let (counters, key) = (own_counters(), new_key());
    let [a, b] = [(); 2].map(|()| serve("dpop required; dpop_nonce_key key", counters.clone()));
    let token = issue(&a, key.key_id()).await;
    assert_eq!(send(&a, &with_proof(&token, &key, Some("made up"))).await.0, "needs_nonce");
    let (reason, nonce) = send(&a, &with_proof(&token, &key, None)).await;
    assert_eq!((reason, nonce.is_some()), ("needs_nonce", true));
    let headers = with_proof(&token, &key, nonce.as_deref());
    assert_eq!(send(&b, &headers).await, ("allowed", nonce.clone()));
    assert_eq!(send(&a, &headers).await, ("invalid_proof", nonce));
}

#[tokio::test]
async fn a_change_of_policy_frees_no_token() {
    let [off, required] = ["dpop off", "dpop required"].map(|options| serve(options, own_counters()));
    let (bound, unbound) = (issue(&required, new_key().key_id()).await, issue(&off, None).await);
    for (engine, token) in [(&off, bound), (&required, unbound)] {
        let headers = HeaderMap::from_iter([(http::header::AUTHORIZATION, format!("Bearer {token}").parse().unwrap())]);
        assert_eq!(send(engine, &headers).await.0, "invalid");
    }
}

#[tokio::test]
async fn a_recheck_outlives_the_proof_but_not_the_token() {
    let (clock, key) = (Arc::new(VirtualClock::new(Time::from_seconds(NOW))), new_key());
    let engine = serve_with_clock("dpop required; lifetime 1h", own_counters(), clock.clone());
    let headers = with_proof(&issue(&engine, key.key_id()).await, &key, None);
    let request = Request::new(&Method::GET, "/", &headers);
    assert_eq!(engine.recheck(request).await.reason(), "allowed");
    assert_eq!(engine.decide(request).await.reason(), "allowed", "a recheck consumes no proof");
    for reason in ["allowed", "expired"] {
        clock.advance_millis(40 * 60 * 1000);
        assert_eq!(engine.recheck(request).await.reason(), reason);
    }
}

struct Full;

#[async_trait]
impl Counters for Full {
    async fn count(&self, _: CounterKey, _: u32, _: std::time::Duration, _: Time) -> Result<Rate, Outage> {
        Err(Outage::new("full"))
    }

    async fn remember(&self, _: CounterKey, _: Time, _: Time) -> Result<Novelty, Outage> {
        Err(Outage::new("full"))
    }

    async fn sweep(&self, _: Time) -> Result<(), Outage> {
        Ok(())
    }
}

#[tokio::test]
async fn a_proof_that_cannot_be_remembered_is_refused() {
    let (engine, key) = (serve("dpop required", Arc::new(Full)), new_key());
    let token = issue(&engine, key.key_id()).await;
    assert_eq!(send(&engine, &with_proof(&token, &key, None)).await.0, "unavailable");
}
