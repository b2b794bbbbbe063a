//! Runs compiled statements, for a flow or for a test.

use std::pin::Pin;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, SET_COOKIE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Response};
use wicketgate_dsl::GeneralReason;
use wicketgate_dsl::checked::ErrorId;

use super::expr::choose;
use super::statement::{Action, Argument, Fallback, Raise, Reply, Request};
use super::{Block, Call, Evaluate, Frame, evaluate_members};
use crate::plugin::Failure;
use crate::value::{Text, Time, Value};

/// Why statements end early.
pub(crate) enum Stop {
    Fail(Failure),
    /// With the line of the `reply`.
    Reply(Box<Response<Bytes>>, u32),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Fail(failure)
    }
}

/// A statement whose whole effect is the host's.
pub(crate) enum Direction {
    Log(Vec<(Text, Value)>),
    Send(Box<Sending>),
    Export(String, Value),
    /// An `expect` does not hold. It has the two sides, if it is a comparison.
    Unmet(Option<[Value; 2]>),
    Advance(i64),
}

/// A request of a test, and the answer that it expects.
pub(crate) struct Sending {
    pub method: String,
    pub target: Value,
    pub bearer: Value,
    pub headers: Vec<(String, Value)>,
    pub body: Value,
    pub ip: Value,
    pub status: u16,
    pub error: Option<ErrorId>,
    pub is_example: bool,
}

/// What statements act on.
pub(crate) trait Host: Send {
    /// `may_be_caught` says that the statements could go on after a refusal, so the step must then leave no write.
    fn step(
        &mut self,
        call: Call,
        arguments: Value,
        may_be_caught: bool,
        line: u32,
    ) -> impl Future<Output = Result<Value, Failure>> + Send;

    fn direct(&mut self, direction: Direction) -> impl Future<Output = Result<Value, Failure>> + Send;

    fn now(&self) -> Time;
}

pub(crate) struct Interpreter<'r, 'a, H> {
    pub frame: &'r mut Frame<'a>,
    pub host: &'r mut H,
}

type Running<'r> = Pin<Box<dyn Future<Output = Result<Value, Stop>> + Send + 'r>>;

impl<H: Host> Interpreter<'_, '_, H> {
    pub(crate) fn block<'r>(&'r mut self, block: &'r Block) -> Running<'r> {
        Box::pin(async move {
            let mut last = Value::None;
            for statement in block {
                last = self.action(&statement.action, statement.line).await.map_err(|stop| match stop {
                    Stop::Fail(failure) => Stop::Fail(failure.at(statement.line)),
                    reply => reply,
                })?;
                if let Some(slot) = statement.slot {
                    self.frame.set(slot, last.clone());
                }
            }
            Ok(last)
        })
    }

    fn action<'r>(&'r mut self, action: &'r Action, line: u32) -> Running<'r> {
        Box::pin(async move {
            let direction = match action {
                Action::Value(value) => return Ok(value(self.frame)?),
                Action::Step(call, arguments) => return Ok(self.step(*call, arguments, false, line).await?),
                Action::Block(block) => return self.block(block).await,
                Action::Else(action, fallback) => {
                    return match (self.attempt(action, line).await?, fallback) {
                        (Ok(value), _) => Ok(value),
                        (Err(cause), Fallback::Raise(raise)) => Err(self.raise(raise, cause)),
                        (Err(_), Fallback::Block(block)) => self.block(block).await,
                    };
                }
                Action::If { condition, binding, then, otherwise } => {
                    let holds = match binding {
                        None => self.action(condition, line).await?.is_true(),
                        Some(slot) => self.attempt(condition, line).await?.map(|it| self.frame.set(*slot, it)).is_ok(),
                    };
                    return self.block(if holds { then } else { otherwise }).await;
                }
                Action::Match { subject, arms, otherwise } => {
                    let arm = choose(arms, &subject(self.frame)?);
                    return self.block(arm.unwrap_or(otherwise)).await;
                }
                Action::Require(condition, _) if condition(self.frame)?.is_true() => return Ok(Value::None),
                Action::Require(_, raise) | Action::Fail(raise) => return Err(self.raise(raise, None)),
                Action::Reply(reply) => return Err(Stop::Reply(Box::new(self.reply(reply)?), line)),
                Action::Repeat(count, block) => {
                    for _ in 0..*count {
                        self.frame.spend_iteration()?;
                        self.block(block).await?;
                    }
                    return Ok(Value::None);
                }
                Action::Log(fields) => Direction::Log(evaluate_members(fields, self.frame)?),
                Action::Send(request) => Direction::Send(Box::new(self.sending(request)?)),
                Action::Export(name, value) => Direction::Export(name.clone(), value(self.frame)?),
                Action::Expect(condition, _) if condition(self.frame)?.is_true() => return Ok(Value::None),
                Action::Expect(_, None) => Direction::Unmet(None),
                Action::Expect(_, Some([left, right])) => {
                    Direction::Unmet(Some([left(self.frame)?, right(self.frame)?]))
                }
                Action::Advance(duration) => Direction::Advance(duration(self.frame)?.as_millis().unwrap_or(0)),
            };
            let value = self.host.direct(direction).await?;
            self.frame.now = self.host.now();
            Ok(value)
        })
    }

    /// The action's value; or, if it has none, the refusal of its step.
    async fn attempt(&mut self, action: &Action, line: u32) -> Result<Result<Value, Option<Failure>>, Stop> {
        let value = match action {
            Action::Step(call, arguments) => match self.step(*call, arguments, true, line).await {
                Err(failure) if failure.is_catchable() => return Ok(Err(Some(failure))),
                other => other?,
            },
            _ => self.action(action, line).await?,
        };
        Ok(if value.is_none() { Err(None) } else { Ok(value) })
    }

    /// A complaint about an argument goes to the client, so it names the field that the client sent.
    async fn step(
        &mut self,
        call: Call,
        arguments: &[Argument],
        may_be_caught: bool,
        line: u32,
    ) -> Result<Value, Failure> {
        let values = self.arguments(arguments)?;
        self.host.step(call, values, may_be_caught, line).await.map_err(|mut failure| {
            for misfit in &mut failure.0.misfits {
                if let Some(place) =
                    arguments.iter().find(|it| *it.name == misfit.path).and_then(|it| it.sent_as.as_ref())
                {
                    misfit.path.clone_from(place);
                }
            }
            failure
        })
    }

    fn arguments(&mut self, arguments: &[Argument]) -> Result<Value, Failure> {
        let members = arguments.iter().map(|argument| {
            let value = Some((argument.value)(self.frame)?).filter(|value| !matches!(value, Value::None));
            Ok((argument.name.clone(), value.map_or_else(|| self.optional(argument.default.as_ref()), Ok)?))
        });
        Ok(Value::Object(members.collect::<Result<_, Failure>>()?))
    }

    fn optional(&mut self, value: Option<&Evaluate>) -> Result<Value, Failure> {
        value.map_or(Ok(Value::None), |value| value(self.frame))
    }

    /// The log keeps the step's own reason, while the client gets the error that the line names.
    fn raise(&mut self, raise: &Raise, cause: Option<Failure>) -> Stop {
        let mut failure = cause.unwrap_or_else(|| Failure::refuse("failed"));
        failure.0.error = Some(raise.error);
        match self.optional(raise.details.as_ref()) {
            Ok(details) => failure.0.details = details,
            Err(fault) => failure = fault,
        }
        Stop::Fail(failure)
    }

    fn reply(&mut self, reply: &Reply) -> Result<Response<Bytes>, Failure> {
        let (content_type, body) = match self.optional(reply.body.as_ref())? {
            Value::None => (None, String::new()),
            text if reply.is_text => (Some("text/plain; charset=utf-8"), text.as_str().unwrap_or_default().to_owned()),
            json => (Some("application/json"), json.reveal_json()),
        };
        let mut response = Response::new(Bytes::from(body));
        *response.status_mut() = reply.status;
        let headers = response.headers_mut();
        headers.extend(content_type.map(|content_type| (CONTENT_TYPE, HeaderValue::from_static(content_type))));
        // RFC 6749 section 5.1: a reply may hold a credential.
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        for (name, value) in evaluate_members(&reply.headers, self.frame)? {
            if let Some(text) = value.expose_as_text() {
                let unfit = |_| {
                    Failure::from(GeneralReason::BadRequest).because("a reply header would hold a control character")
                };
                let value = HeaderValue::from_str(&text).map_err(unfit)?;
                // RFC 6265 section 3: each cookie has a header of its own.
                if name == SET_COOKIE {
                    headers.append(name, value);
                } else {
                    headers.insert(name, value);
                }
            }
        }
        Ok(response)
    }

    fn sending(&mut self, request: &Request) -> Result<Sending, Failure> {
        Ok(Sending {
            method: request.method.clone(),
            target: (request.target)(self.frame)?,
            bearer: self.optional(request.bearer.as_ref())?,
            headers: evaluate_members(&request.headers, self.frame)?,
            body: self.optional(request.body.as_ref())?,
            ip: self.optional(request.ip.as_ref())?,
            status: request.status,
            error: request.error,
            is_example: request.is_example,
        })
    }
}
