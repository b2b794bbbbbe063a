//! A running conformance case: the handle through which a test sends requests, advances the clock,
//! runs operator steps and finally compares its transcript with the snapshot.

use std::sync::Arc;

use http::Method;
use wicketgate_engine::ports::{Clock, VirtualClock};
use wicketgate_engine::{Engine, Time};

use crate::mocks::MockServices;
use crate::server::TestServer;
use crate::transcript::Transcript;
use crate::{Call, snapshots_of};

/// A server for one policy, and the transcript of its traffic. A test must end with
/// [`finish`](Self::finish); dropping an unfinished case panics.
pub struct Case {
    pub(crate) policy: &'static str,
    pub(crate) name: &'static str,
    pub(crate) engine: Engine,
    pub(crate) clock: Arc<VirtualClock>,
    pub(crate) exports: Vec<(String, String)>,
    pub(crate) mocks: Arc<MockServices>,
    pub(crate) server: TestServer,
    pub(crate) transcript: Transcript,
    pub(crate) is_finished: bool,
}

impl Case {
    /// Starts a request for a path under the policy's `base`. The path is sent without
    /// normalization.
    pub fn request(&self, method: &str, path: &str) -> Call<'_> {
        let method = Method::from_bytes(method.as_bytes()).unwrap();
        Call::new(self, method, format!("{}{path}", self.engine.policy().checked().base))
    }

    /// Starts a `GET` request.
    pub fn get(&self, path: &str) -> Call<'_> {
        self.request("GET", path)
    }

    /// Starts a `POST` request.
    pub fn post(&self, path: &str) -> Call<'_> {
        self.request("POST", path)
    }

    /// Starts a `PUT` request.
    pub fn put(&self, path: &str) -> Call<'_> {
        self.request("PUT", path)
    }

    /// Starts a `DELETE` request.
    pub fn delete(&self, path: &str) -> Call<'_> {
        self.request("DELETE", path)
    }

    /// The value of one of the sandbox's `export` lines.
    #[track_caller]
    pub fn export(&self, name: &str) -> &str {
        let found = self.exports.iter().find(|(exported, _)| exported == name);
        &found.unwrap_or_else(|| panic!("the sandbox exports no `{name}`")).1
    }

    /// The engine's time.
    pub fn now(&self) -> Time {
        self.clock.now()
    }

    /// Moves the clock by a duration such as `"30m"`.
    pub fn advance(&self, duration: &str) {
        self.clock.advance_millis(wicketgate_dsl::parse_duration(duration).expect("a duration such as 30m"));
        self.transcript.write(&format!("... {duration} later\n\n"));
    }

    /// Adds a comment to the snapshot, to explain the requests that follow.
    pub fn note(&self, text: &str) {
        self.transcript.write(&format!("# {text}\n"));
    }

    /// Replaces `text` with `<label>` throughout the snapshot. Use this for text that differs from
    /// run to run, such as an ECDSA signature.
    pub fn mask(&self, text: &str, label: &str) {
        self.transcript.mask(text, label);
    }

    /// Runs a step as an operator would, and returns its result with secrets revealed.
    pub async fn step(&self, verb: &str, target: &str, arguments: serde_json::Value) -> serde_json::Value {
        self.transcript.write(&format!("$ {verb} {target} {arguments}\n\n"));
        let result = self.engine.run_step(verb, target, &serde_json::from_value(arguments).unwrap()).await;
        serde_json::from_str(&result.unwrap().reveal_json()).unwrap()
    }

    /// Waits for the next unread mail, or message that development mode printed instead of sending,
    /// and returns its text.
    pub async fn next_delivery(&self) -> String {
        self.mocks.next_delivery().await
    }

    /// The engine, for checks that cannot be made over HTTP.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Compares the transcript with the case's snapshot.
    pub fn finish(mut self) {
        self.is_finished = true;
        let mut settings = insta::Settings::clone_current();
        settings.set_snapshot_path(snapshots_of(self.policy));
        settings.set_prepend_module_to_snapshot(false);
        settings.set_omit_expression(true);
        settings.bind(|| insta::assert_snapshot!(self.name, self.transcript.text()));
    }
}

impl Drop for Case {
    fn drop(&mut self) {
        assert!(self.is_finished || std::thread::panicking(), "the case must end with `finish`");
    }
}
