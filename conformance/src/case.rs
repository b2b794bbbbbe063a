//! A running case.

use std::sync::Arc;

use http::Method;
use wicketgate_engine::ports::{Clock, VirtualClock};
use wicketgate_engine::{Engine, Time};

use crate::outside::Outside;
use crate::server::Served;
use crate::transcript::Transcript;
use crate::{Call, snapshots_of};

/// A server of one policy, and the record of what has been sent to it. End it with [`finish`](Self::finish).
pub struct Case {
    pub(crate) policy: &'static str,
    pub(crate) name: &'static str,
    pub(crate) engine: Engine,
    pub(crate) clock: Arc<VirtualClock>,
    pub(crate) exports: Vec<(String, String)>,
    pub(crate) outside: Arc<Outside>,
    pub(crate) server: Served,
    pub(crate) transcript: Transcript,
    pub(crate) is_finished: bool,
}

impl Case {
    /// A request for a path under the policy's `base`. The path is sent as written.
    pub fn request(&self, method: &str, path: &str) -> Call<'_> {
        let method = Method::from_bytes(method.as_bytes()).unwrap();
        Call::new(self, method, format!("{}{path}", self.engine.policy().checked().base))
    }

    /// A GET.
    pub fn get(&self, path: &str) -> Call<'_> {
        self.request("GET", path)
    }

    /// A POST.
    pub fn post(&self, path: &str) -> Call<'_> {
        self.request("POST", path)
    }

    /// A PUT.
    pub fn put(&self, path: &str) -> Call<'_> {
        self.request("PUT", path)
    }

    /// A DELETE.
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

    /// Says in the snapshot what the next requests show.
    pub fn note(&self, text: &str) {
        self.transcript.write(&format!("# {text}\n"));
    }

    /// Shows `<label>` throughout the snapshot for text that differs from run to run, such as an ECDSA signature.
    pub fn mask(&self, text: &str, label: &str) {
        self.transcript.mask(text, label);
    }

    /// Runs a step as an operator would, and gives its result with any credential in it.
    pub async fn step(&self, verb: &str, target: &str, arguments: serde_json::Value) -> serde_json::Value {
        self.transcript.write(&format!("$ {verb} {target} {arguments}\n\n"));
        let result = self.engine.run_step(verb, target, &serde_json::from_value(arguments).unwrap()).await;
        serde_json::from_str(&result.unwrap().reveal_json()).unwrap()
    }

    /// The text of the oldest mail, or development stand-in for a delivery, that has not been taken yet.
    pub async fn next_delivery(&self) -> String {
        self.outside.next_delivery().await
    }

    /// The engine, for what HTTP cannot reach.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Compares the record with the case's snapshot.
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
