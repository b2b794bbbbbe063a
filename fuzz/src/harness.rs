//! Runs an engine in process for the fuzz targets, with a virtual clock and seeded randomness so
//! that an input always gives the same result. Requests go straight to the engine, without a
//! socket.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Method};
use serde_json::Value as Json;
use wicketgate_engine::ports::{SeededRandom, VirtualClock};
use wicketgate_engine::{Builder, Decision, Engine, Mode, Outcome, Policy, Request, Time};

/// The time at which every harness starts, in Unix seconds.
pub(crate) const START: i64 = 1_900_000_000;
pub(crate) const PUBLIC_URL: &str = "https://api.example";
/// The secret that a policy gets from `env "KEY"`.
pub(crate) const KEY: &str = "7f3a9c1e5b8d2046f1a7c3e9b5d80264ac19e7f35b0d8c624e9a1f7c3b5d0e86";

/// Runs a future to completion on this thread's runtime.
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    thread_local! {
        static RUNTIME: tokio::runtime::Runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    }
    // Yielding first runs any background task that the previous request spawned, such as a mail
    // delivery.
    RUNTIME.with(|runtime| {
        runtime.block_on(async {
            tokio::task::yield_now().await;
            future.await
        })
    })
}

/// An HTTP request that owns its data. [`Call::request`] borrows it as the engine's request type.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub method: Method,
    pub target: String,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub ip: IpAddr,
}

impl Call {
    pub(crate) fn new(method: &str, target: &str) -> Self {
        let (method, ip) = (method.parse().unwrap(), Ipv4Addr::LOCALHOST.into());
        Self { method, target: target.to_owned(), headers: HeaderMap::new(), body: Vec::new(), ip }
    }

    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.append(HeaderName::try_from(name).unwrap(), HeaderValue::try_from(value).unwrap());
        self
    }

    pub(crate) fn bearer(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    pub(crate) fn json(self, body: &Json) -> Self {
        Self { body: body.to_string().into_bytes(), ..self.header("content-type", "application/json") }
    }

    pub(crate) fn request(&self) -> Request<'_> {
        Request::new(&self.method, &self.target, &self.headers).with_body(&self.body).with_ip(self.ip)
    }
}

/// An engine decision, as the client and the decision log see it. When a route allows a request,
/// `body` holds the identity.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Answer {
    pub status: u16,
    pub reason: &'static str,
    pub error: Option<String>,
    pub detail: Option<String>,
    pub endpoint: Option<String>,
    pub headers: HeaderMap,
    pub body: Json,
}

impl Answer {
    /// Whether a route allowed the request or a flow replied to it.
    pub(crate) fn passed(&self) -> bool {
        matches!(self.reason, "allowed" | "replied")
    }
}

impl From<Decision<'_>> for Answer {
    fn from(decision: Decision<'_>) -> Self {
        let (reason, endpoint) = (decision.reason(), decision.endpoint().map(|it| it.to_string()));
        let (error, detail) = (decision.error().map(str::to_owned), decision.detail().map(str::to_owned));
        let reply = match decision.into_outcome() {
            Outcome::Allow(allowed) => allowed.into_reply(),
            Outcome::Reply(reply) => reply,
            Outcome::NeedsBody => panic!("the engine asked for a body that it had"),
        };
        let (head, bytes) = reply.into_parts();
        let body = serde_json::from_slice(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
        Self { status: head.status.as_u16(), reason, error, detail, endpoint, headers: head.headers, body }
    }
}

/// An engine in development mode, and the clock that it reads.
pub(crate) struct Harness {
    pub engine: Engine,
    pub clock: Arc<VirtualClock>,
}

impl Harness {
    pub(crate) fn new(policy: &Policy) -> Self {
        Self::build(policy, |builder| builder).unwrap()
    }

    /// Builds a harness after `adjust` has overridden the default settings.
    pub(crate) fn build<'a>(
        policy: &'a Policy,
        adjust: impl FnOnce(Builder<'a>) -> Builder<'a>,
    ) -> Result<Self, wicketgate_engine::BuildError> {
        let clock = Arc::new(VirtualClock::new(Time::from_seconds(START)));
        let builder = Engine::builder(policy).mode(Mode::Development).public_url(PUBLIC_URL).cache_capacity(64);
        let builder = builder.environment(|variable| (variable == "KEY").then(|| KEY.to_owned()));
        let engine = adjust(builder.clock(clock.clone()).random(Arc::new(SeededRandom::new(1)))).build()?;
        Ok(Self { engine, clock })
    }

    pub(crate) fn send(&self, call: &Call) -> Answer {
        block_on(self.engine.decide(call.request())).into()
    }

    /// Runs a step as an operator would, and returns its result with secrets revealed. Panics if
    /// the step fails.
    pub(crate) fn step(&self, verb: &str, target: &str, arguments: Json) -> Json {
        let arguments = serde_json::from_value(arguments).unwrap();
        let result = block_on(self.engine.run_step(verb, target, &arguments)).unwrap();
        serde_json::from_str(&result.reveal_json()).unwrap()
    }

    pub(crate) fn advance(&self, seconds: i64) {
        self.clock.advance_millis(seconds * 1000);
    }
}

/// Returns a JSON string's text, and panics on any other value.
#[track_caller]
pub(crate) fn text(value: &Json) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).to_owned()
}

/// Changes one character near the end of a token, so that the token keeps its format but its secret
/// or signature is wrong.
pub(crate) fn forged(token: &str) -> String {
    let (head, tail) = token.split_at(token.len() - 8);
    format!("{head}{}{}", if tail.starts_with('a') { 'b' } else { 'a' }, &tail[1..])
}
