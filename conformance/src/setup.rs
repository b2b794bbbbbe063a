//! What a case starts from.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use wicketgate_engine::ports::{Outage, SeededRandom, VirtualClock};
use wicketgate_engine::testing::create_sandbox;
use wicketgate_engine::{Engine, Mode, Time};

use crate::outside::{Answer, Outside};
use crate::server::{Decisions, Served};
use crate::transcript::Transcript;
use crate::{Case, bundled_policy};

/// When each case begins: 2030-01-01T00:00:00Z.
pub const START: Time = Time::from_seconds(1_893_456_000);

/// The public URL of every case, so that no snapshot holds a port. Nothing is sent to it.
pub const PUBLIC_URL: &str = "https://api.example.com";

/// A case that has not started. [`case!`](crate::case) makes one.
#[must_use]
pub struct Setup {
    policy: &'static str,
    name: &'static str,
    environment: HashMap<String, String>,
    answer: Option<Answer>,
}

impl Setup {
    /// `path` is like `it::POLICY::TEST::{{closure}}::here`.
    #[doc(hidden)]
    pub fn of_test(path: &'static str) -> Self {
        let parts: Vec<_> = path.split("::").filter(|part| !part.starts_with('{')).collect();
        let [_, policy, .., name, _] = parts[..] else { panic!("{path} is not in a policy's module") };
        Self { policy, name, environment: HashMap::new(), answer: None }
    }

    /// Sets a variable for the policy. The process's own are not read, and unset secrets are generated as by `--dev`.
    pub fn env(mut self, variable: &str, value: impl Into<String>) -> Self {
        self.environment.insert(variable.to_owned(), value.into());
        self
    }

    /// Answers the engine's calls to other services, which the snapshot shows. Without it, each is an outage.
    pub fn outside(
        self,
        answer: impl Fn(&Request<Bytes>) -> Result<Response<Bytes>, Outage> + Send + Sync + 'static,
    ) -> Self {
        Self { answer: Some(Box::new(answer)), ..self }
    }

    /// Builds the engine, creates its sandbox and starts the server.
    pub async fn start(self) -> Case {
        let policy = bundled_policy(self.policy);
        for variable in self.environment.keys() {
            assert!(policy.variables().any(|read| read == variable), "the policy does not read {variable}");
        }
        let (clock, transcript) = (Arc::new(VirtualClock::new(START)), Transcript::default());
        let outside = Arc::new(Outside::new(self.answer, transcript.clone()));
        let (listener, decisions) = (outside.clone(), Decisions::default());
        let seen = decisions.clone();
        let engine = Engine::builder(&policy)
            .mode(Mode::Development)
            .environment(|variable| self.environment.get(variable).cloned())
            .public_url(PUBLIC_URL)
            .clock(clock.clone())
            .random(Arc::new(SeededRandom::new(0)))
            .http(outside.clone())
            .mail(outside.clone())
            .on_notice(move |notice| listener.notice(notice))
            .on_decision(move |_, decision| seen.lock().push(serde_json::to_value(decision).unwrap()))
            .build()
            .unwrap();
        let exports = create_sandbox(&engine).await.unwrap().exports;
        let server = Served::start(engine.clone(), decisions).await;
        let (policy, name) = (self.policy, self.name);
        Case { policy, name, engine, clock, exports, outside, server, transcript, is_finished: false }
    }
}
