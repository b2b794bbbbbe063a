//! Carries out the statements of a test or a sandbox.

use std::net::{IpAddr, Ipv4Addr};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response};

use super::{Coverage, Example, Sandbox};
use crate::api::Engine;
use crate::pipeline::{Decision, Outcome};
use crate::plugin::Failure;
use crate::ports::VirtualClock;
use crate::program::{Call, Direction, Host, Sending};
use crate::request::Request;
use crate::value::{Time, Value};

pub(super) struct Stagehand<'a> {
    pub engine: &'a Engine,
    pub sandbox: Sandbox,
    pub sends_examples: bool,
    clock: Option<&'a VirtualClock>,
    coverage: &'a mut Coverage,
}

fn unmet(message: impl Into<String>) -> Failure {
    Failure::internal(message.into())
}

impl<'a> Stagehand<'a> {
    pub(super) fn new(engine: &'a Engine, clock: Option<&'a VirtualClock>, coverage: &'a mut Coverage) -> Self {
        Self { engine, sandbox: Sandbox::default(), sends_examples: false, clock, coverage }
    }

    fn spell_out(&self, sending: &Sending) -> Example {
        let spell = |value: &Value| value.expose_as_text().map(|text| text.to_string());
        let bearer = spell(&sending.bearer).map(|token| ("Authorization".to_owned(), format!("Bearer {token}")));
        let given = sending.headers.iter().filter_map(|(name, value)| Some((name.clone(), spell(value)?)));
        let mut headers: Vec<_> = bearer.into_iter().chain(given).collect();
        let body = match &sending.body {
            Value::None => None,
            other => Some(other.as_str().map_or_else(|| other.reveal_json(), str::to_owned)),
        };
        if body.is_some() && !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("content-type")) {
            headers.push(("Content-Type".to_owned(), "application/json".to_owned()));
        }
        let target = format!("{}{}", self.engine.policy().checked().base, sending.target.as_str().unwrap_or_default());
        Example { method: sending.method.clone(), target, headers, body, status: sending.status }
    }

    async fn send(&mut self, sending: &Sending, spelled: &Example) -> Result<Value, Failure> {
        let method: Method = spelled.method.parse().map_err(|_| unmet("the method is not valid"))?;
        let mut headers = HeaderMap::new();
        for (name, value) in &spelled.headers {
            let pair = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
            let (name, value) = pair.ok_or_else(|| unmet(format!("the header {name:?} cannot be sent")))?;
            headers.try_append(name, value).map_err(|_| unmet("there are too many headers"))?;
        }
        let ip = sending.ip.as_str().map_or(Ok(IpAddr::V4(Ipv4Addr::LOCALHOST)), str::parse);
        let request = Request::new(&method, &spelled.target, &headers)
            .with_body(spelled.body.as_deref().unwrap_or_default().as_bytes())
            .with_ip(ip.map_err(|_| unmet("`ip` is not an IP address"))?);
        let decision = self.engine.decide(request).await;
        self.coverage.record(&decision);
        self.check(sending, &decision)?;
        Ok(describe(&reply_of(decision.into_outcome())))
    }

    fn check(&self, sending: &Sending, decision: &Decision<'_>) -> Result<(), Failure> {
        let status = if let Outcome::Reply(reply) = decision.outcome() { reply.status().as_u16() } else { 200 };
        let expected = sending.error.and_then(|id| self.engine.policy().checked().errors.get(id)).map(|it| &*it.code);
        if status == sending.status && (expected.is_none() || expected == decision.error()) {
            return Ok(());
        }
        let answer = |status, code: Option<&str>| code.map_or(format!("{status}"), |code| format!("{status} {code}"));
        let line = decision.line().map(|line| format!(" at line {line}")).unwrap_or_default();
        let detail = decision.detail().map(|detail| format!(": {detail}")).unwrap_or_default();
        let (wanted, got) = (answer(sending.status, expected), answer(status, decision.error()));
        Err(unmet(format!("expected {wanted}, got {got} ({}{line}{detail})", decision.reason())))
    }
}

fn reply_of(outcome: Outcome) -> Response<Bytes> {
    match outcome {
        Outcome::Reply(reply) => reply,
        Outcome::Allow(allowed) => allowed.into_reply(),
        Outcome::NeedsBody => Response::default(),
    }
}

fn describe(reply: &Response<Bytes>) -> Value {
    let headers = reply.headers().keys().map(|name| {
        let values: Vec<_> =
            reply.headers().get_all(name).iter().map(|it| String::from_utf8_lossy(it.as_bytes())).collect();
        (name.as_str(), values.join(", ").into())
    });
    Value::object([
        ("status", Value::Int(reply.status().as_u16().into())),
        ("body", serde_json::from_slice(reply.body()).unwrap_or(Value::Null)),
        ("text", (*String::from_utf8_lossy(reply.body())).into()),
        ("headers", Value::object(headers)),
    ])
}

impl Host for Stagehand<'_> {
    async fn step(&mut self, call: Call, arguments: Value, _: bool, _: u32) -> Result<Value, Failure> {
        Ok(self.engine.0.perform(call, &arguments, &[]).await?.revealed())
    }

    async fn direct(&mut self, direction: Direction) -> Result<Value, Failure> {
        match direction {
            Direction::Send(sending) => {
                let spelled = self.spell_out(&sending);
                if sending.is_example {
                    self.sandbox.examples.push(spelled.clone());
                }
                if !sending.is_example || self.sends_examples {
                    return self.send(&sending, &spelled).await;
                }
            }
            Direction::Export(name, value) => {
                let text = value.expose_as_text().ok_or_else(|| unmet(format!("`{name}` has no value to export")))?;
                self.sandbox.exports.push((name, text.to_string()));
            }
            Direction::Unmet(None) => return Err(unmet("the expectation does not hold")),
            Direction::Unmet(Some(sides)) => {
                let [left, right] = sides.map(|side| serde_json::to_string(&side).unwrap_or_default());
                return Err(unmet(format!(
                    "the expectation does not hold: the left is {left}, and the right is {right}"
                )));
            }
            Direction::Advance(millis) => {
                self.clock.ok_or_else(|| unmet("only a test can move the clock"))?.advance_millis(millis)
            }
            Direction::Log(_) => {}
        }
        Ok(Value::None)
    }

    fn now(&self) -> Time {
        self.engine.0.world.clock.now()
    }
}
