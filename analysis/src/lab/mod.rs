//! An engine on a memory store and a virtual clock, and the means to put any caller before it.

mod evaluation;
mod mint;
pub(crate) mod plan;
pub(crate) mod samples;
pub(crate) mod scene;
mod steering;
mod steps;
mod tally;

use std::net::Ipv4Addr;
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Method};
pub(crate) use steps::ASKED_LIFETIME;
use tally::Tally;
use wicketgate_dsl::checked;
use wicketgate_engine::ports::{Clock, MemoryStore, SeededRandom, VirtualClock};
use wicketgate_engine::{BuildError, Decision, Engine, Explanation, Mode, Outcome, Policy, Request, Time};

/// When each trial begins: 2030-01-01T00:00:00Z.
const START: Time = Time::from_seconds(1_893_456_000);

/// Why a trial could not be set up.
pub(crate) type Obstacle = String;

pub(crate) struct Lab {
    pub engine: Engine,
    pub clock: Arc<VirtualClock>,
    pub tally: Arc<Tally>,
    store: Arc<MemoryStore>,
}

/// A request, ready to send to any lab.
#[derive(Clone)]
pub(crate) struct Message {
    pub method: &'static str,
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

/// What an engine made of a request.
pub(crate) struct Answer {
    /// The `allow` line that admitted it. Not known for a flow that was really run.
    pub admitted_at: Option<u32>,
    /// Whether it was allowed, or a flow or preflight answered it without an error.
    pub succeeded: bool,
    pub reason: &'static str,
    pub error: Option<String>,
    status: u16,
    line: Option<u32>,
    nonce: Option<String>,
}

impl Lab {
    pub(crate) fn new(policy: &Policy) -> Result<Self, BuildError> {
        Self::build(policy, Arc::default(), Arc::new(VirtualClock::new(START)), &[], 0)
    }

    /// A lab for another policy with this one's records, clock and, where they suit it, secrets.
    pub(crate) fn beside(&self, policy: &Policy) -> Result<Self, BuildError> {
        let secrets: Vec<_> = self.engine.generated_secrets().map(|(name, it)| (name, it.expose())).collect();
        let build = |secrets| Self::build(policy, self.store.clone(), self.clock.clone(), secrets, 1);
        build(&secrets).or_else(|_| build(&[]))
    }

    fn build(
        policy: &Policy,
        store: Arc<MemoryStore>,
        clock: Arc<VirtualClock>,
        secrets: &[(&str, &str)],
        seed: u64,
    ) -> Result<Self, BuildError> {
        let tally = Arc::new(Tally::default());
        let engine = Engine::builder(policy)
            .mode(Mode::Development)
            .environment(|variable| Some(secrets.iter().find(|(name, _)| *name == variable)?.1.to_owned()))
            .cache_capacity(256)
            .random(Arc::new(SeededRandom::new(seed)))
            .store(store.clone())
            .counters(tally.clone())
            .clock(clock.clone())
            .build()?;
        Ok(Self { engine, clock, tally, store })
    }

    pub(crate) fn policy(&self) -> &checked::Policy {
        self.engine.policy().checked()
    }

    /// Every trial has credentials of its own, so going back in time revives none that a later one uses.
    pub(crate) fn rewind(&self) {
        self.clock.advance_millis(START.since(self.clock.now()));
    }

    /// Decides a route, and makes a dry run of a flow.
    pub(crate) async fn ask(&self, message: &Message) -> Result<Answer, Obstacle> {
        let (method, headers) = message.parts()?;
        let Explanation { stages, decision, .. } = self.engine.explain(message.request(&method, &headers)).await;
        if !decision.endpoint().is_some_and(|endpoint| endpoint.is_flow()) {
            return self.send(message).await;
        }
        let admitted_at = stages.iter().find(|stage| stage.name == "allow" && stage.passed).map(|stage| stage.line);
        Ok(Answer { admitted_at, ..Answer::of(&decision) })
    }

    /// Decides a request in earnest.
    pub(crate) async fn send(&self, message: &Message) -> Result<Answer, Obstacle> {
        let (method, headers) = message.parts()?;
        Ok(Answer::of(&self.engine.decide(message.request(&method, &headers)).await))
    }
}

impl Message {
    fn parts(&self) -> Result<(Method, HeaderMap), Obstacle> {
        let mut headers = HeaderMap::new();
        for (name, value) in &self.headers {
            let unfit = || format!("the header `{name}` cannot be sent");
            let (key, value) =
                HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok()).ok_or_else(unfit)?;
            headers.try_append(key, value).map_err(|_| unfit())?;
        }
        Ok((self.method.parse().map_err(|_| "the method cannot be sent")?, headers))
    }

    fn request<'a>(&'a self, method: &'a Method, headers: &'a HeaderMap) -> Request<'a> {
        Request::new(method, &self.target, headers).with_body(self.body.as_bytes()).with_ip(Ipv4Addr::LOCALHOST.into())
    }
}

impl Answer {
    fn of(decision: &Decision<'_>) -> Self {
        let reply = if let Outcome::Reply(reply) = decision.outcome() { Some(reply) } else { None };
        let nonce = reply.and_then(|reply| reply.headers().get("dpop-nonce")?.to_str().ok());
        Self {
            admitted_at: decision.line().filter(|_| matches!(decision.outcome(), Outcome::Allow(_))),
            succeeded: decision.error().is_none(),
            reason: decision.reason(),
            error: decision.error().map(str::to_owned),
            status: reply.map_or(200, |reply| reply.status().as_u16()),
            line: decision.line(),
            nonce: nonce.map(str::to_owned),
        }
    }
}

impl std::fmt::Display for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let place = self.line.map(|line| format!(" at line {line}")).unwrap_or_default();
        match (&self.error, self.admitted_at) {
            (Some(code), Some(line)) => {
                write!(f, "admitted at line {line}, then {} {code} on made-up data", self.status)
            }
            (Some(code), None) => write!(f, "{} {code}{place}", self.status),
            (None, _) if self.reason == "allowed" => write!(f, "allowed{place}"),
            (None, _) => write!(f, "{} {}{place}", self.status, self.reason),
        }
    }
}
