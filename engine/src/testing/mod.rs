//! Runs a policy's own `sandbox` and `test` blocks.

mod coverage;
mod host;

use std::fmt;
use std::sync::Arc;

pub use coverage::{Coverage, Tally};
use host::Stagehand;
use serde::Serialize;
use wicketgate_dsl::checked::Block;

use crate::api::Engine;
use crate::config::{BuildError, Mode};
use crate::plugin::Failure;
use crate::policy::Policy;
use crate::ports::{SeededRandom, VirtualClock};
use crate::program::{Compiler, Frame, Interpreter, Stop};
use crate::request::Request;
use crate::value::Time;

/// When each test begins: 2030-01-01T00:00:00Z.
const START: Time = Time::from_seconds(1_893_456_000);

/// A statement that did not go as written.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TestFailure {
    /// Its line in the policy.
    pub line: u32,
    /// What happened instead.
    pub message: String,
}

impl fmt::Display for TestFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.message)
    }
}

impl std::error::Error for TestFailure {}

/// A request of an `example` line. It may hold the sandbox's credentials.
#[derive(Clone, Debug, Serialize, serde::Deserialize)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Example {
    /// The method.
    pub method: String,
    /// The path and query, with the base.
    pub target: String,
    /// Names and values.
    pub headers: Vec<(String, String)>,
    /// The body.
    pub body: Option<String>,
    /// The status to expect.
    pub status: u16,
}

/// What a `sandbox` block gave out.
#[derive(Clone, Debug, Default, Serialize, serde::Deserialize)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Sandbox {
    /// The names and values of its `export` lines.
    pub exports: Vec<(String, String)>,
    /// Its `example` lines.
    pub examples: Vec<Example>,
}

/// How one test went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TestResult {
    /// Its title.
    pub name: String,
    /// What stopped it, if it failed.
    pub failure: Option<TestFailure>,
}

/// How a policy's tests went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The sandbox's examples, if it has any or itself fails, then each `test` block.
    pub tests: Vec<TestResult>,
    /// What the tests reached.
    pub coverage: Coverage,
}

impl Report {
    /// Whether every test passed.
    pub fn passed(&self) -> bool {
        self.tests.iter().all(|test| test.failure.is_none())
    }
}

/// Creates the records of the policy's `sandbox` block in the engine's store. Its examples are not sent.
/// For `serve --dev`. Not a stable API.
#[doc(hidden)]
pub async fn create_sandbox(engine: &Engine) -> Result<Sandbox, TestFailure> {
    let mut coverage = Coverage::default();
    let mut host = Stagehand::new(engine, None, &mut coverage);
    perform(&mut host, &[]).await?;
    Ok(host.sandbox)
}

/// Runs each test from the sandbox, on an empty store and a virtual clock. It reads no environment and calls nothing.
pub async fn run_tests(policy: &Policy) -> Result<Report, BuildError> {
    let mut report = Report { tests: Vec::new(), coverage: Coverage::of(policy) };
    let mut secrets = Vec::new();
    let blocks = policy.checked().tests.iter().map(|test| (&*test.name, Some(&test.block)));
    for (name, block) in [("the sandbox's examples", None)].into_iter().chain(blocks) {
        let clock = Arc::new(VirtualClock::new(START));
        let engine = rehearsal_engine(policy, clock.clone(), &mut secrets)?;
        let mut host = Stagehand::new(&engine, Some(&clock), &mut report.coverage);
        host.sends_examples = block.is_none();
        let failure = perform(&mut host, block.as_slice()).await.err();
        if block.is_some() || failure.is_some() || !host.sandbox.examples.is_empty() {
            report.tests.push(TestResult { name: name.to_owned(), failure });
        }
    }
    Ok(report)
}

/// `secrets` carries generated keys from one test to the next, since an RSA key is slow to make.
fn rehearsal_engine(
    policy: &Policy,
    clock: Arc<VirtualClock>,
    secrets: &mut Vec<(String, crate::Value)>,
) -> Result<Engine, BuildError> {
    let known = |variable: &str| Some(secrets.iter().find(|(name, _)| name == variable)?.1.as_str()?.to_owned());
    let builder = Engine::builder(policy).mode(Mode::Development).environment(known).cache_capacity(256);
    let engine = builder.clock(clock).random(Arc::new(SeededRandom::new(secrets.len() as u64))).build()?;
    secrets.extend(engine.0.settings.generated.iter().cloned());
    Ok(engine)
}

/// Runs the sandbox, then `blocks` in its slots.
async fn perform(host: &mut Stagehand<'_>, blocks: &[&Block]) -> Result<(), TestFailure> {
    let (core, request) = (&host.engine.0, Request::blank());
    let (policy, compiler) = (core.policy.checked(), Compiler::new(&core.settings));
    let mut frame = Frame::new(&core.world, &request, core.world.clock.now());
    for block in [&policy.sandbox].into_iter().chain(blocks.iter().copied()) {
        let block = compiler.block(block, policy);
        if let Err(Stop::Fail(failure)) = (Interpreter { frame: &mut frame, host }).block(&block).await {
            return Err(TestFailure { line: failure.0.line.unwrap_or(0), message: describe(&failure, policy) });
        }
    }
    Ok(())
}

fn describe(failure: &Failure, policy: &wicketgate_dsl::checked::Policy) -> String {
    match (failure.0.component.and_then(|id| policy.components.get(id)), failure.detail()) {
        (Some(component), _) => format!("`{}` refused: {failure}", component.name),
        (None, detail) if detail.is_empty() => "there was no value".to_owned(),
        (None, detail) => detail,
    }
}
