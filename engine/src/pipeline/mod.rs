//! The stages that every request goes through: route, limit, admit, and for a flow, read the body and run it.

mod admission;
mod body;
mod cache;
mod compiled;
mod credential;
mod decision;
mod flow;
mod refusal;
mod verification;

use bytes::Bytes;
pub(crate) use cache::FactCache;
pub(crate) use compiled::{Core, Observer};
use decision::Remarks;
pub use decision::{Allowed, Decision, Explanation, Fault, Outcome, Stage, Verdict};
use http::Response;
use wicketgate_dsl::GeneralReason;
use wicketgate_dsl::checked::Stage as Progress;

use crate::config::Unset;
use crate::identity::Identity;
use crate::plugin::{Context, Failure};
use crate::program::{Endpoint, Frame, Limit};
use crate::records::MAX_ATTEMPTS;
use crate::request::{MAX_BODY_BYTES, Request};
use crate::routing::check_method;
use crate::value::{Text, Value};

/// The stages so far, when they are wanted.
#[derive(Default)]
pub(crate) struct Trace(pub Option<Vec<Stage>>);

impl Trace {
    fn note(&mut self, name: &'static str, line: u32, passed: bool, finding: impl FnOnce() -> String) {
        if let Some(stages) = &mut self.0 {
            stages.push(Stage { name, line, passed, finding: finding() });
        }
    }
}

enum Success {
    Allowed(u32),
    Replied(Box<Response<Bytes>>, u32),
    Preflight(Box<Response<Bytes>>),
    NeedsBody,
}

/// One request on its way through.
pub(crate) struct Run<'e, 'a> {
    engine: &'e Core,
    frame: Frame<'a>,
    context: Context<'a>,
    endpoint: Option<usize>,
    /// A flow's steps must rest on the caller's own records, or a credential just revoked could issue a lasting one.
    trusts_cache: bool,
    /// The limits up to this point have been charged, in this attempt or an earlier one.
    charged: Option<Progress>,
    fields: Vec<(Text, Value)>,
    pub trace: Trace,
}

impl<'e: 'a, 'a> Run<'e, 'a> {
    pub(crate) fn new(engine: &'e Core, request: &'a Request<'a>) -> Self {
        let now = engine.world.clock.now();
        let (frame, context) = (Frame::new(&engine.world, request, now), Context::new(&engine.world, request, now));
        Self {
            engine,
            frame,
            context,
            endpoint: None,
            trusts_cache: false,
            charged: None,
            fields: Vec::new(),
            trace: Trace::default(),
        }
    }
}

impl<'e> Run<'e, '_> {
    /// Makes this a dry run that notes each stage.
    pub(crate) fn rehearse(&mut self) {
        self.context.dry_run = true;
        self.trace = Trace(Some(Vec::new()));
    }

    fn note(&mut self, name: &'static str, line: u32, passed: bool, finding: impl FnOnce() -> String) {
        self.trace.note(name, line, passed, finding);
    }

    pub(crate) async fn decide(&mut self) -> Decision<'e> {
        let result = match self.route() {
            Ok(Ok(endpoint)) => self.attempt_until_settled(endpoint).await.map_err(|failure| failure.at(endpoint.line)),
            Ok(Err(settled)) => Ok(settled),
            Err(failure) => Err(failure),
        };
        self.conclude(result)
    }

    pub(crate) fn refuse(&mut self, failure: Failure) -> Decision<'e> {
        self.conclude(Err(failure))
    }

    /// The endpoint to run, unless routing settles the request.
    fn route(&mut self) -> Result<Result<&'e Endpoint, Success>, Failure> {
        let (engine, request) = (self.engine, self.frame.request);
        self.frame.path.read(request.target)?;
        let preflight = engine.world.origins.preflight_method(request);
        let position = engine.program.router.find(preflight.as_ref().unwrap_or(request.method), &self.frame.path)?;
        let endpoint = engine.program.endpoints.get(position).ok_or_else(|| Failure::from(GeneralReason::NoRoute))?;
        self.endpoint = Some(position);
        self.trusts_cache = endpoint.flow.is_none();
        self.note("route", endpoint.line, true, || {
            engine.endpoint(position).map(|it| it.to_string()).unwrap_or_default()
        });
        let refuse =
            |reason: GeneralReason, detail: &'static str| Err(Failure::from(reason).because(detail).at(endpoint.line));
        if preflight.is_some() {
            return Ok(Err(Success::Preflight(Box::new(engine.world.origins.answer_preflight(request)?))));
        }
        check_method(request).map_err(|failure| failure.at(endpoint.line))?;
        if endpoint.flow.is_some() && request.routes_only {
            return refuse(
                GeneralReason::NoRoute,
                "this is a flow, which the proxy must pass to Wicketgate instead of asking about",
            );
        }
        if endpoint.flow.is_none() && request.flows_only {
            return refuse(
                GeneralReason::BadRequest,
                "this is a route, but the request is not a check in the proxy's dialect",
            );
        }
        match request.body {
            None if endpoint.needs_body => Ok(Err(Success::NeedsBody)),
            Some(body) if endpoint.needs_body && body.len() > MAX_BODY_BYTES => refuse(GeneralReason::TooLarge, ""),
            _ => Ok(Ok(endpoint)),
        }
    }

    async fn attempt_until_settled(&mut self, endpoint: &Endpoint) -> Result<Success, Failure> {
        for _ in 0..MAX_ATTEMPTS {
            match self.attempt(endpoint).await {
                Err(failure) if failure.is_contended() => {
                    self.context.restart();
                    self.fields.clear();
                }
                settled => return settled,
            }
        }
        Err(Failure::too_contended())
    }

    async fn attempt(&mut self, endpoint: &Endpoint) -> Result<Success, Failure> {
        // The rarer stages are boxed, to keep the future of a plain route small.
        if self.is_due(endpoint, Progress::Routed) {
            Box::pin(self.charge(&endpoint.limits, Progress::Routed)).await?;
        }
        let line = self.admit(&endpoint.allows).await?;
        if self.is_due(endpoint, Progress::Admitted) {
            Box::pin(self.charge(&endpoint.limits, Progress::Admitted)).await?;
        }
        if let Some(fields) = endpoint.flow.as_ref().and_then(|flow| flow.body.as_ref()) {
            self.read_body(
                fields.as_ref().map_err(|Unset(variable)| Failure::not_configured(variable))?,
                endpoint.line,
            )?;
        }
        if self.is_due(endpoint, Progress::BodyRead) {
            Box::pin(self.charge(&endpoint.limits, Progress::BodyRead)).await?;
        }
        let mut success = Success::Allowed(line);
        if let Some(flow) = &endpoint.flow {
            let (reply, line) = Box::pin(self.run_flow(&flow.block)).await?;
            success = Success::Replied(Box::new(reply), line);
        }
        if self.context.has_work_to_commit() {
            Box::pin(self.context.commit()).await?;
        }
        Ok(success)
    }

    fn is_due(&self, endpoint: &Endpoint, stage: Progress) -> bool {
        self.charged < Some(stage) && endpoint.limits.iter().any(|limit| limit.stage == stage)
    }

    async fn charge(&mut self, limits: &[Limit], stage: Progress) -> Result<(), Failure> {
        self.charged = Some(stage);
        for limit in limits.iter().filter(|limit| limit.stage == stage) {
            let key = limit.key.iter().map(|part| part(&mut self.frame)).collect::<Result<Vec<_>, _>>();
            let key = Value::list(key.map_err(|failure| failure.at(limit.line))?).reveal_json();
            let counted = self.context.throttle(&["limit", &limit.name, &key], limit.count, limit.window).await;
            self.note("limit", limit.line, counted.is_ok(), || format!("{} by {key}, not counted here", limit.count));
            counted.map_err(|failure| failure.at(limit.line))?;
        }
        Ok(())
    }

    fn conclude(&mut self, result: Result<Success, Failure>) -> Decision<'e> {
        let decision = self.decision(result);
        if let Some(observe) = &self.engine.observer
            && !self.context.dry_run
            && !matches!(decision.outcome, Outcome::NeedsBody)
        {
            let id = self.frame.request_id();
            observe(&self.frame.request.with_id(&id), &decision);
        }
        decision
    }

    fn decision(&mut self, result: Result<Success, Failure>) -> Decision<'e> {
        let engine = self.engine;
        let mut decision = Decision {
            outcome: Outcome::NeedsBody,
            reason: "needs_body",
            line: None,
            endpoint: self.endpoint.and_then(|position| engine.endpoint(position)),
            error: None,
            remarks: None,
        };
        let mut headers = if result.is_ok() { std::mem::take(&mut self.context.leftovers.headers) } else { Vec::new() };
        engine.world.origins.add_reply_headers(self.frame.request, &mut headers);
        let identity = std::mem::replace(&mut self.frame.identity, Identity::nobody());
        let mut detail = String::new();
        let mut reply = match result {
            Ok(Success::NeedsBody) => return decision,
            Ok(Success::Allowed(line)) => {
                let outcome = Outcome::Allow(Allowed { identity, reply_headers: headers });
                return Decision { outcome, reason: "allowed", line: Some(line), ..decision };
            }
            Ok(Success::Replied(reply, line)) => {
                (decision.reason, decision.line) = ("replied", Some(line));
                *reply
            }
            Ok(Success::Preflight(reply)) => {
                decision.reason = "preflight";
                *reply
            }
            Err(failure) => {
                let endpoint = self.endpoint.and_then(|position| engine.program.endpoints.get(position));
                let (reply, code) = refusal::render(engine, &failure, endpoint, &mut self.frame);
                (decision.reason, decision.line, decision.error) = (failure.reason(), failure.0.line, Some(code));
                detail = failure.detail();
                reply
            }
        };
        for (name, value) in headers {
            reply.headers_mut().append(name, value);
        }
        let remarks = Remarks { detail, verified: identity, fields: std::mem::take(&mut self.fields) };
        Decision { outcome: Outcome::Reply(reply), remarks: Some(Box::new(remarks)), ..decision }
    }
}
