//! Tests how a provider's JWKS is fetched and cached through key rotation and outages.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Waker};
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Method, Response};
use parking_lot::Mutex;
use serde_json::{Value, json};
use wicketgate_engine::ports::{Http, MemoryStore, Outage, VirtualClock, async_trait};
use wicketgate_engine::testing::create_sandbox;
use wicketgate_engine::{Engine, Mode, Policy, Request, Time};
use wicketgate_protocols::jose::{Algorithm, SigningKey};

const ISSUER: &str = "https://login.example.com";
const POLICY: &str = r#"gate 1
policy outside
setting issuer = env "ISSUER"
setting url = env "URL" or none
setting pem = env "PEM" or none
surface user: provider {
  from bearer
  issuer issuer; audience "api"; jwks_url url; public_key pem; algorithms [ES256]; max_stale 1h
  claims { sub: string }
}
route GET "/" { allow user }
sandbox { let pass = issue user { sub: "u" }; export token = pass.token }
"#;
const MINUTE: i64 = 60_000;

/// An in-process mock provider. It is down whenever it has no keys.
#[derive(Default)]
struct Provider {
    discovery: Mutex<Value>,
    keys: Mutex<Option<Value>>,
    key_fetches: AtomicUsize,
}

#[async_trait]
impl Http for Provider {
    async fn send(&self, request: http::Request<Bytes>, _: Duration) -> Result<Response<Bytes>, Outage> {
        tokio::task::yield_now().await;
        let keys = self.keys.lock().clone();
        let body = match &*request.uri().to_string() {
            "https://login.example.com/.well-known/openid-configuration" => keys.map(|_| self.discovery.lock().clone()),
            "https://login.example.com/keys" => {
                self.key_fetches.fetch_add(1, Ordering::SeqCst);
                keys
            }
            other => panic!("{other} was fetched"),
        };
        Ok(Response::new(body.ok_or_else(|| Outage::new("down"))?.to_string().into()))
    }
}

impl Provider {
    fn publish(&self, keys: &[&SigningKey]) {
        let unusable = [json!({ "kty": "oct", "k": "AAAA" }), json!({ "kty": "future" })];
        let keys: Vec<_> = keys.iter().filter_map(|key| key.public_jwk()).chain(unusable).collect();
        *self.keys.lock() = Some(json!({ "keys": keys }));
    }
}

fn serve() -> (Engine, Arc<Provider>, Arc<VirtualClock>) {
    let (provider, clock) = (Arc::new(Provider::default()), Arc::new(VirtualClock::new(Time::from_seconds(1000))));
    *provider.discovery.lock() = json!({ "issuer": ISSUER, "jwks_uri": format!("{ISSUER}/keys") });
    let policy = Policy::parse(POLICY).unwrap();
    let builder = Engine::builder(&policy).environment(|name| (name == "ISSUER").then(|| ISSUER.to_owned()));
    (builder.http(provider.clone()).clock(clock.clone()).build().unwrap(), provider, clock)
}

fn new_key(algorithm: Algorithm) -> SigningKey {
    SigningKey::from_pem(algorithm, &SigningKey::generate_pem(algorithm).unwrap()).unwrap()
}

fn claims() -> Vec<u8> {
    json!({ "iss": ISSUER, "aud": "api", "sub": "u", "exp": 9_000_000_000_u64 }).to_string().into()
}

async fn reason(engine: &Engine, token: &str) -> &'static str {
    let headers = HeaderMap::from_iter([(http::header::AUTHORIZATION, format!("Bearer {token}").parse().unwrap())]);
    engine.decide(Request::new(&Method::GET, "/", &headers)).await.reason()
}

#[tokio::test]
async fn a_new_key_works_at_once_and_a_withdrawn_one_stops() {
    let ((engine, provider, clock), old, new) = (serve(), new_key(Algorithm::ES256), new_key(Algorithm::ES256));
    let token = old.sign(&claims()).unwrap();
    provider.publish(&[&old]);
    engine.maintain().await;
    assert_eq!(reason(&engine, &token).await, "allowed");
    provider.publish(&[&new]);
    assert_eq!(reason(&engine, &new.sign(&claims()).unwrap()).await, "allowed");
    clock.advance_millis(10_000);
    assert_eq!(reason(&engine, &token).await, "invalid");
}

#[tokio::test]
async fn an_engine_that_nobody_maintains_still_drops_a_withdrawn_key() {
    let ((engine, provider, clock), key) = (serve(), new_key(Algorithm::ES256));
    let token = key.sign(&claims()).unwrap();
    provider.publish(&[&key]);
    assert_eq!(reason(&engine, &token).await, "allowed");
    provider.publish(&[&new_key(Algorithm::ES256)]);
    clock.advance_millis(6 * MINUTE);
    assert_eq!(reason(&engine, &token).await, "invalid");
}

#[tokio::test]
async fn keys_outlast_an_outage_for_a_bounded_time() {
    let ((engine, provider, clock), key) = (serve(), new_key(Algorithm::ES256));
    let token = key.sign(&claims()).unwrap();
    assert_eq!(reason(&engine, &token).await, "unavailable");
    provider.publish(&[&key]);
    clock.advance_millis(5000);
    engine.maintain().await;
    *provider.keys.lock() = None;
    clock.advance_millis(65 * MINUTE - 1);
    engine.maintain().await;
    assert_eq!(reason(&engine, &token).await, "allowed");
    assert_eq!(reason(&engine, &new_key(Algorithm::ES256).sign(&claims()).unwrap()).await, "unavailable");
    clock.advance_millis(1);
    assert_eq!(reason(&engine, &token).await, "unavailable");
}

#[tokio::test]
async fn keys_outlast_a_reload_unless_their_source_changes() {
    let ((engine, provider, clock), key) = (serve(), new_key(Algorithm::ES256));
    provider.publish(&[&key]);
    engine.maintain().await;
    *provider.keys.lock() = None;
    for (algorithms, expected) in [("[ES256]", "allowed"), ("[ES256, RS256]", "unavailable")] {
        let policy = Policy::parse(POLICY.replace("[ES256]", algorithms)).unwrap();
        let builder = Engine::builder(&policy).environment(|name| (name == "ISSUER").then(|| ISSUER.to_owned()));
        let next = builder.http(provider.clone()).clock(clock.clone()).reload_from(&engine).build().unwrap();
        assert_eq!(reason(&next, &key.sign(&claims()).unwrap()).await, expected);
    }
}

#[tokio::test]
async fn a_failed_fetch_says_where_and_why() {
    let key = new_key(Algorithm::ES256);
    let bearer = format!("Bearer {}", key.sign(&claims()).unwrap());
    let headers = HeaderMap::from_iter([(http::header::AUTHORIZATION, bearer.parse().unwrap())]);
    for (is_up, words) in [
        (false, "at https://login.example.com/.well-known/openid-configuration cannot be fetched: down"),
        (true, r#"the issuer "https://login.example.com/", but `issuer` is "https://login.example.com""#),
    ] {
        let (engine, provider, _) = serve();
        *provider.keys.lock() = is_up.then(|| json!({}));
        *provider.discovery.lock() = json!({ "issuer": format!("{ISSUER}/") });
        let log = json!(engine.decide(Request::new(&Method::GET, "/", &headers)).await);
        assert!(log["detail"].as_str().unwrap().contains(words), "{log}");
    }
}

#[tokio::test]
async fn requests_share_one_fetch_whatever_they_name() {
    let ((engine, provider, _), key, attacker_key) = (serve(), new_key(Algorithm::ES256), new_key(Algorithm::ES256));
    provider.publish(&[&key]);
    let mut requests = tokio::task::JoinSet::new();
    for number in 0..200 {
        let (kid, jku) = (number.to_string(), "https://login.example.com/other");
        let header = json!({ "alg": "ES256", "kid": kid, "jku": jku, "jwk": attacker_key.public_jwk() });
        let (good, bad) = (key.sign(&claims()).unwrap(), attacker_key.sign_with_header(&header, &claims()).unwrap());
        let engine = engine.clone();
        requests.spawn(async move { (reason(&engine, &good).await, reason(&engine, &bad).await) });
    }
    assert!(requests.join_all().await.iter().all(|reasons| *reasons == ("allowed", "invalid")));
    assert_eq!(provider.key_fetches.load(Ordering::SeqCst), 1);
}

#[tokio::test]
async fn a_client_that_hangs_up_neither_stops_the_fetch_nor_gains_another() {
    let ((engine, provider, _), old, new) = (serve(), new_key(Algorithm::ES256), new_key(Algorithm::ES256));
    provider.publish(&[&old]);
    engine.maintain().await;
    provider.publish(&[&old, &new]);
    let token = new.sign(&claims()).unwrap();
    for _ in 0..3 {
        let mut request = Box::pin(reason(&engine, &token));
        assert!(request.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    }
    assert_eq!(reason(&engine, &token).await, "allowed");
    assert_eq!(provider.key_fetches.load(Ordering::SeqCst), 2);
}

#[tokio::test]
async fn only_the_listed_algorithms_verify() {
    let ((engine, provider, _), key) = (serve(), new_key(Algorithm::EdDSA));
    provider.publish(&[&key]);
    assert_eq!(reason(&engine, &key.sign(&claims()).unwrap()).await, "invalid");
}

#[tokio::test]
async fn discovery_must_name_this_issuer_and_a_safe_url() {
    let key = new_key(Algorithm::ES256);
    for (issuer, url) in [
        ("https://other.example.com", "https://login.example.com/keys"),
        (ISSUER, "http://login.example.com/keys"),
        (ISSUER, "http://localhost/keys"),
    ] {
        let (engine, provider, _) = serve();
        provider.publish(&[&key]);
        *provider.discovery.lock() = json!({ "issuer": issuer, "jwks_uri": url });
        assert_eq!(reason(&engine, &key.sign(&claims()).unwrap()).await, "unavailable");
    }
}

#[test]
fn unsafe_configuration_stops_the_start() {
    let policy = Policy::parse(POLICY).unwrap();
    for (variable, value) in [("URL", "http://login.example.com/keys"), ("ISSUER", "http://example.com"), ("PEM", "x")]
    {
        let read =
            |name: &str| [(variable, value), ("ISSUER", ISSUER)].iter().find(|it| it.0 == name).map(|it| it.1.into());
        let error = Engine::builder(&policy).environment(read).build().unwrap_err();
        assert!(error.to_string().starts_with(variable), "{error}");
    }
    let error = Policy::parse(POLICY.replace(r#"audience "api";"#, "")).unwrap_err();
    assert!(error.to_string().contains("any_audience"), "{error}");
    Policy::parse(POLICY.replace(r#"audience "api""#, "any_audience")).unwrap();
}

#[tokio::test]
async fn the_mock_issuer_outlasts_a_restart_and_is_nothing_in_production() {
    let (policy, store, provider) = (Policy::parse(POLICY).unwrap(), Arc::new(MemoryStore::default()), serve().1);
    provider.publish(&[&new_key(Algorithm::ES256)]);
    let start = |mode| {
        let builder = Engine::builder(&policy).environment(|name| (name == "ISSUER").then(|| ISSUER.to_owned()));
        builder.mode(mode).store(store.clone()).http(provider.clone()).build().unwrap()
    };
    assert!(create_sandbox(&start(Mode::Administration)).await.is_err());
    let token = create_sandbox(&start(Mode::Development)).await.unwrap().exports.remove(0).1;
    assert_eq!(reason(&start(Mode::Development), &token).await, "allowed");
    assert!(create_sandbox(&start(Mode::Administration)).await.is_ok());
    assert_eq!(reason(&start(Mode::Production), &token).await, "invalid");
    assert!(create_sandbox(&start(Mode::Production)).await.is_err());
}
