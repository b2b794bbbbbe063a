//! The harness of the engine's tests: an engine with a virtual clock, and a store that can fail and
//! that lets concurrent requests interleave.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use http::{HeaderMap, HeaderName, Method};
use serde_json::Value;
use wicketgate_engine::ports::{
    Commit, MemoryStore, Outage, Query, Row, RowKey, Store, VirtualClock, Write, async_trait,
};
use wicketgate_engine::{Builder, Decision, Engine, Outcome, Policy, Request, Time};

/// The value of every policy's `key`.
pub(crate) const KEY: &str = "a signing secret of more than 32 bytes";
pub(crate) const NOW: i64 = 1_893_456_000;

#[derive(Default)]
pub(crate) struct InstrumentedStore {
    /// The underlying store. A direct write acts like another process's: no engine is notified.
    pub rows: MemoryStore,
    pub reads: AtomicUsize,
    pub commits: AtomicUsize,
    pub fails_reads: AtomicBool,
    pub fails_commits: AtomicBool,
}

/// Yields, so that racing requests have all read before any commits.
async fn simulate_access(fails: &AtomicBool, count: &AtomicUsize) -> Result<(), Outage> {
    tokio::task::yield_now().await;
    count.fetch_add(1, SeqCst);
    if fails.load(SeqCst) { Err(Outage::new("the store is down")) } else { Ok(()) }
}

#[async_trait]
impl Store for InstrumentedStore {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        simulate_access(&self.fails_reads, &self.reads).await?;
        self.rows.get(key).await
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        simulate_access(&self.fails_reads, &self.reads).await?;
        self.rows.list(query).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage> {
        simulate_access(&self.fails_commits, &self.commits).await?;
        self.rows.commit(writes).await
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        self.rows.sweep(now).await
    }
}

/// The policy `p`, with the secret `key` and these declarations.
pub(crate) fn policy(declarations: &str) -> Policy {
    let head = if declarations.trim_start().starts_with("policy ") { "" } else { "policy p\n" };
    Policy::parse(format!("gate 1\n{head}secret key = env \"KEY\"\n{declarations}")).unwrap()
}

/// An engine under test, with its clock and store.
#[derive(Clone)]
pub(crate) struct Harness {
    pub engine: Engine,
    pub clock: Arc<VirtualClock>,
    pub store: Arc<InstrumentedStore>,
}

impl Harness {
    pub(crate) fn new(declarations: &str) -> Self {
        Self::with(declarations, |builder| builder)
    }

    pub(crate) fn with(declarations: &str, adjust: impl FnOnce(Builder<'_>) -> Builder<'_>) -> Self {
        Self::of(&policy(declarations), adjust)
    }

    pub(crate) fn of(policy: &Policy, adjust: impl FnOnce(Builder<'_>) -> Builder<'_>) -> Self {
        let (clock, store) =
            (Arc::new(VirtualClock::new(Time::from_seconds(NOW))), Arc::<InstrumentedStore>::default());
        let builder = Engine::builder(policy)
            .environment(|variable| (variable == "KEY").then(|| KEY.to_owned()))
            .public_url("https://api.example.com")
            .clock(clock.clone())
            .store(store.clone());
        Self { engine: adjust(builder).build().unwrap(), clock, store }
    }

    /// Starts a request from a line such as `GET /path`.
    pub(crate) fn call(&self, line: &str) -> Call {
        let (method, target) = line.split_once(' ').unwrap();
        let (method, target) = (method.parse().unwrap(), target.to_owned());
        Call { engine: self.engine.clone(), method, target, headers: HeaderMap::new(), body: String::new() }
    }

    /// Runs a step such as `issue api` as an operator, and returns its result with secrets
    /// revealed.
    pub(crate) async fn step(&self, step: &str, arguments: Value) -> Value {
        let ((verb, target), arguments) = (step.split_once(' ').unwrap(), serde_json::from_value(arguments).unwrap());
        serde_json::from_str(&self.engine.run_step(verb, target, &arguments).await.unwrap().reveal_json()).unwrap()
    }

    pub(crate) async fn token(&self, step: &str, arguments: Value) -> String {
        text(&self.step(step, arguments).await["token"]).to_owned()
    }

    /// Every row of a table, by id.
    pub(crate) async fn rows(&self, table: &str) -> Vec<(String, Row)> {
        let policy = self.engine.policy().name();
        self.store.rows.list(Query::new(policy, table, 1000)).await.unwrap()
    }
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

#[derive(Clone)]
pub(crate) struct Call {
    engine: Engine,
    method: Method,
    target: String,
    headers: HeaderMap,
    body: String,
}

impl Call {
    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.append(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        self
    }

    pub(crate) fn bearer(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    pub(crate) fn body(self, body: impl ToString) -> Self {
        Self { body: body.to_string(), ..self }
    }

    pub(crate) fn request(&self) -> Request<'_> {
        Request::new(&self.method, &self.target, &self.headers).with_body(self.body.as_bytes())
    }

    pub(crate) async fn send(self) -> TestResponse {
        TestResponse::of(self.engine.decide(self.request()).await)
    }

    /// Sends the request, and asserts the decision's status and reason.
    pub(crate) async fn expect_decision(self, status: u16, reason: &str) -> TestResponse {
        let sent = format!("{} {} {:?}", self.method, self.target, self.headers);
        let answer = self.send().await;
        assert_eq!((answer.status, text(&answer.log["reason"])), (status, reason), "{sent}\n{}", answer.log);
        answer
    }

    /// Sends 50 copies of the request concurrently.
    pub(crate) async fn race(self) -> Vec<TestResponse> {
        (0..50).map(|_| self.clone().send()).collect::<tokio::task::JoinSet<_>>().join_all().await
    }
}

#[derive(Debug)]
pub(crate) struct TestResponse {
    pub status: u16,
    pub headers: HeaderMap,
    pub json: Value,
    pub log: Value,
}

impl TestResponse {
    pub(crate) fn of(decision: Decision<'_>) -> Self {
        let log = serde_json::to_value(&decision).unwrap();
        let reply = match decision.into_outcome() {
            Outcome::Allow(allowed) => allowed.into_reply(),
            Outcome::Reply(reply) => reply,
            Outcome::NeedsBody => panic!("the body was given"),
        };
        let (parts, body) = reply.into_parts();
        Self {
            status: parts.status.as_u16(),
            headers: parts.headers,
            json: serde_json::from_slice(&body).unwrap_or_default(),
            log,
        }
    }

    /// A response header, or the empty string if it is absent.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}

pub(crate) fn count(answers: &[TestResponse], status: u16) -> usize {
    answers.iter().filter(|answer| answer.status == status).count()
}
