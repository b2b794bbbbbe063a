//! A kind with state of its own and a check on each use, written against the public API alone.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use http::{HeaderName, HeaderValue};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use wicketgate_engine::plugin::{
    Class, Component, Context, Credential, Failure, Field, Interface, Kind, KindSpec, OptionSpec, Options, Problem,
    Setup, SetupError, StepSpec, Type, Verified, async_trait,
};
use wicketgate_engine::{Engine, Mode, Policy, Registry, Time, Value};

use crate::harness::{Harness, KEY};

const RIDES: HeaderName = HeaderName::from_static("x-rides");
const POLICY: &str = r#"gate 1
policy p
secret key = env "KEY"
surface rider: ticket { from bearer; word key }
route GET "/ride" { allow rider }
flow POST "/ring" { allow anyone; ring rider {}; require query.stop == none else forbidden; reply 204 }"#;

/// Good for two rides.
struct TicketKind(UnboundedSender<Time>);

struct Tickets {
    word: String,
    rides: Arc<AtomicU32>,
    bell: UnboundedSender<Time>,
}

impl Kind for TicketKind {
    fn spec(&self) -> KindSpec {
        KindSpec::new("ticket", Class::Surface, "", [OptionSpec::new("word", Type::Secret, "").required()])
    }

    fn declare(&self, _: &str, _: &Options) -> Result<Interface, Vec<Problem>> {
        let mut interface = Interface::default();
        interface.identity = vec![Field::new("subject", Type::String)];
        interface.steps = vec![StepSpec::new("ring", "", [], Type::object([]))];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let word = setup.needed_outside_development("word")?;
        let word = word.as_ref().and_then(Value::as_str).unwrap_or("stand-in").to_owned();
        Ok(Box::new(Tickets { word, rides: setup.carried_over("rides", AtomicU32::default), bell: self.0.clone() }))
    }
}

#[async_trait]
impl Component for Tickets {
    async fn verify(&self, credential: Credential<'_>, _: &mut Context<'_>) -> Result<Verified, Failure> {
        let (rider, word) = credential.text().split_once('.').ok_or_else(Failure::unrecognized)?;
        if word != self.word.replace(' ', "") {
            return Err(Failure::refuse("invalid"));
        }
        Ok(Verified::new([("subject", rider.into())]).reusable_until(Time::MAX).confirm_with(Value::Int(2)))
    }

    async fn confirm(&self, most: &Value, _: Credential<'_>, context: &mut Context<'_>) -> Result<(), Failure> {
        let rides = self.rides.fetch_add(1, SeqCst) + 1;
        if !matches!(most, Value::Int(most) if i64::from(rides) <= *most) {
            return Err(Failure::refuse("expired").with_header(RIDES, HeaderValue::from_static("none left")));
        }
        context.add_reply_header(RIDES, rides.into());
        Ok(())
    }

    async fn step(&self, _: &str, _: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (bell, now) = (self.bell.clone(), context.now());
        context.after_commit(async move {
            bell.send(now).unwrap();
            Ok(())
        });
        Ok(Value::Object([].into()))
    }
}

fn policy() -> (Policy, UnboundedReceiver<Time>) {
    let (bell, rings) = unbounded_channel();
    (Policy::parse_with(POLICY, Registry::default().with(TicketKind(bell))).unwrap(), rings)
}

#[tokio::test]
async fn a_cached_credential_is_confirmed_on_each_use_and_across_a_reload() {
    let ((policy, _), ticket) = (policy(), format!("ann.{}", KEY.replace(' ', "")));
    let harness = Harness::of(&policy, |builder| builder);
    for rides in ["1", "2"] {
        assert_eq!(
            harness.call("GET /ride").bearer(&ticket).expect_decision(200, "allowed").await.header("x-rides"),
            rides
        );
    }
    let reloaded = Harness::of(&policy, |builder| builder.reload_from(&harness.engine));
    assert_eq!(
        reloaded.call("GET /ride").bearer(&ticket).expect_decision(401, "expired").await.header("x-rides"),
        "none left"
    );
}

#[tokio::test]
async fn a_mock_issuer_is_for_development_only() {
    let (policy, _) = policy();
    assert!(Engine::builder(&policy).environment(|_| None).build().unwrap_err().to_string().contains("KEY"));
    let harness = Harness::of(&policy, |builder| builder.environment(|_| None).mode(Mode::Development));
    harness.call("GET /ride").bearer("ann.stand-in").expect_decision(200, "allowed").await;
}

#[tokio::test]
async fn a_post_commit_task_runs_only_if_its_flow_succeeds() {
    let (policy, mut rings) = policy();
    let harness = Harness::of(&policy, |builder| builder);
    assert_eq!(harness.call("POST /ring?stop=1").send().await.status, 403);
    harness.clock.advance_millis(1000);
    harness.call("POST /ring").expect_decision(204, "replied").await;
    assert_eq!(rings.recv().await, Some(Time::from_seconds(crate::harness::NOW + 1)));
}
