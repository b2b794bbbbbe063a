//! A policy, ready to decide requests.

use std::fmt;
use std::sync::Arc;

use crate::config::Notice;
use crate::pipeline::{Core, Decision, Explanation, Fault, Run};
use crate::plugin::{Context, Failure};
use crate::policy::Policy;
use crate::ports::Outage;
use crate::request::{Request, RequestReads};
use crate::value::{Secret, Text, Value};

/// A compiled policy with its keys and its store. Clones share it.
#[derive(Clone)]
pub struct Engine(pub(crate) Arc<Core>);

impl Engine {
    /// Decides a request, and runs it if it is for a flow.
    pub async fn decide(&self, request: Request<'_>) -> Decision<'_> {
        let reads = RequestReads::default();
        Run::new(&self.0, &request.recording_into(&reads)).decide().await
    }

    /// Decides a request as a dry run, and says what each stage found. Nothing is stored, counted or delivered.
    ///
    /// The outcome is no leave to pass, and credentials in its reply must not be shown to the sender.
    pub async fn explain(&self, request: Request<'_>) -> Explanation<'_> {
        let mut run = Run::new(&self.0, &request);
        run.rehearse();
        let decision = run.decide().await;
        Explanation { stages: run.trace.0.unwrap_or_default(), decision }
    }

    /// The policy's reply for a fault found outside the engine. `detail` is for the log.
    pub fn refuse(&self, request: Request<'_>, fault: Fault, detail: &str) -> Decision<'_> {
        Run::new(&self.0, &request).refuse(Failure::from(fault.reason()).because(detail.to_owned()))
    }

    /// Refreshes outside keys that are due. Call it at the start and every few seconds. Failures become notices.
    pub async fn maintain(&self) {
        let (world, request) = (&self.0.world, Request::blank());
        for part in &self.0.program.parts {
            let mut context = Context::new(world, &request, world.clock.now());
            if let Err(failure) = part.component.maintain(&mut context).await {
                (world.report)(Notice::Warning(format!("`{}`: {failure}", part.shape.name)));
            }
        }
    }

    /// Removes expired rows and counts. Call it about once a minute.
    pub async fn sweep(&self) -> Result<(), Outage> {
        let world = &self.0.world;
        let now = world.clock.now();
        let counters = world.counters.sweep(now).await;
        world.store.sweep(now).await.and(counters)
    }

    /// Whether the store answers.
    pub async fn check_store(&self) -> Result<(), Outage> {
        let world = &self.0.world;
        let key = crate::ports::RowKey { policy: world.policy_name.clone(), table: "health".into(), id: "-".into() };
        world.store.get(&key).await.map(drop)
    }

    /// The policy that it runs.
    pub fn policy(&self) -> &Policy {
        &self.0.policy
    }

    /// The URL at which clients reach the API, with no last slash.
    pub fn public_url(&self) -> &str {
        &self.0.world.public_url
    }

    /// An id to pass to [`Request::with_id`], so that a log line and an error body can share it.
    pub fn new_request_id(&self) -> Text {
        self.0.world.next_request_id().into()
    }

    /// The variables that [`Mode::Development`](crate::Mode) made secrets for. Keep them, or tokens die with the process.
    pub fn generated_secrets(&self) -> impl Iterator<Item = (&str, &Secret)> {
        self.0.settings.generated.iter().filter_map(|(variable, value)| match value {
            Value::Secret(secret) => Some((&**variable, secret)),
            _ => None,
        })
    }

    /// Each surface or service that answers 503 for want of a setting, with that setting's variable.
    pub fn unconfigured_components(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.switched_off.iter().map(|(name, variable)| (&**name, &**variable))
    }

    /// The same as [`unconfigured_components`](Self::unconfigured_components).
    #[deprecated(note = "renamed to `unconfigured_components`")]
    pub fn switched_off(&self) -> impl Iterator<Item = (&str, &str)> {
        self.unconfigured_components()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Engine").field(&self.0.policy).finish()
    }
}
