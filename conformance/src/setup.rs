//! Configures and starts a conformance case: loads the bundled policy, builds a deterministic
//! engine with mocked services, creates the sandbox and starts the server.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use wicketgate_engine::ports::{Outage, SeededRandom, VirtualClock};
use wicketgate_engine::testing::create_sandbox;
use wicketgate_engine::{Engine, Mode, Time};

use crate::mocks::{Handler, MockServices};
use crate::server::{Decisions, TestServer};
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
    handler: Option<Handler>,
}

impl Setup {
    /// Derives the policy and snapshot names from a path like
    /// `it::POLICY::TEST::{{closure}}::here`.
    #[doc(hidden)]
    pub fn of_test(path: &'static str) -> Self {
        let parts: Vec<_> = path.split("::").filter(|part| !part.starts_with('{')).collect();
        let [_, policy, .., name, _] = parts[..] else { panic!("{path} is not in a policy's module") };
        Self { policy, name, environment: HashMap::new(), handler: None }
    }

    /// Sets an environment variable for the policy. The process's environment is never read, and
    /// secrets that are not set are generated, as `--dev` does.
    pub fn env(mut self, variable: &str, value: impl Into<String>) -> Self {
        self.environment.insert(variable.to_owned(), value.into());
        self
    }

    /// Sets the handler for the engine's outgoing HTTP requests, which appear in the snapshot.
    /// Without a handler, each such request fails as an outage.
    pub fn mock_http(
        self,
        handler: impl Fn(&Request<Bytes>) -> Result<Response<Bytes>, Outage> + Send + Sync + 'static,
    ) -> Self {
        Self { handler: Some(Box::new(handler)), ..self }
    }

    /// Builds the engine, creates its sandbox and starts the server.
    pub async fn start(self) -> Case {
        let policy = bundled_policy(self.policy);
        for variable in self.environment.keys() {
            assert!(policy.variables().any(|read| read == variable), "the policy does not read {variable}");
        }
        let (clock, transcript) = (Arc::new(VirtualClock::new(START)), Transcript::default());
        let mocks = Arc::new(MockServices::new(self.handler, transcript.clone()));
        let (listener, decisions) = (mocks.clone(), Decisions::default());
        let seen = decisions.clone();
        let engine = Engine::builder(&policy)
            .mode(Mode::Development)
            .environment(|variable| self.environment.get(variable).cloned())
            .public_url(PUBLIC_URL)
            .clock(clock.clone())
            .random(Arc::new(SeededRandom::new(0)))
            .http(mocks.clone())
            .mail(mocks.clone())
            .on_notice(move |notice| listener.notice(notice))
            .on_decision(move |_, decision| seen.lock().push(serde_json::to_value(decision).unwrap()))
            .build()
            .unwrap();
        let exports = create_sandbox(&engine).await.unwrap().exports;
        let server = TestServer::start(engine.clone(), decisions).await;
        let (policy, name) = (self.policy, self.name);
        Case { policy, name, engine, clock, exports, mocks, server, transcript, is_finished: false }
    }
}
