//! Wraps the engine for the duration of one request, so that each decision is logged, counted and
//! timed. Every handler of the stand-alone server decides through this wrapper.

use std::net::IpAddr;
use std::time::Instant;

use bytes::Bytes;
use http::{HeaderMap, Method, Response};
use wicketgate_engine::{Decision, Engine, Fault, Outcome, Request, Text};

use super::Observers;
use crate::Limits;
use crate::authorize::{AllowedBody, AuthResult, Decider, authorize, deny};
use crate::serve::request::RequestBody;

/// The engine, the observers, and the client address and id of one request.
pub(crate) struct ObservedEngine<'g> {
    observers: &'g Observers,
    limits: &'g Limits,
    engine: &'g Engine,
    ip: Option<IpAddr>,
    /// The request id. It is generated here only if there is a decision log; otherwise the engine
    /// generates one when the policy needs it.
    pub id: Option<Text>,
}

impl<'g> ObservedEngine<'g> {
    pub(crate) fn new(observers: &'g Observers, limits: &'g Limits, engine: &'g Engine, ip: Option<IpAddr>) -> Self {
        Self { observers, limits, engine, ip, id: observers.log.is_some().then(|| engine.new_request_id()) }
    }

    /// The engine's view of a request, with the client address and the request id attached.
    pub(crate) fn request<'a>(&'a self, method: &'a Method, target: &'a str, headers: &'a HeaderMap) -> Request<'a> {
        let request = Request::new(method, target, headers);
        let request = self.ip.map_or(request, |ip| request.with_ip(ip));
        self.id.as_ref().map_or(request, |id| request.with_id(id))
    }

    /// Decides a request. If the engine reads `body`, an allowed request finds a buffered copy
    /// there.
    pub(crate) async fn authorize(&self, request: Request<'_>, body: &mut RequestBody) -> AuthResult {
        let (allowed, allowed_body) = authorize(self, request, &mut *body, self.limits.body_timeout).await?;
        if let AllowedBody::Buffered(bytes) = allowed_body {
            *body = bytes.into();
        }
        Ok(allowed)
    }

    /// Returns the policy's error response for a problem that the server found.
    pub(crate) fn deny(&self, request: Request<'_>, fault: Fault, detail: &str) -> Response<Bytes> {
        deny(self, request, fault, detail)
    }

    fn record(&self, request: &Request<'_>, decision: &Decision<'_>) {
        self.observers.record(self.id.as_ref(), self.ip, request, decision);
    }
}

impl Decider for ObservedEngine<'_> {
    /// Records the decision, unless it only asks for the body.
    async fn decide<'d>(&'d self, request: Request<'_>) -> Decision<'d> {
        let timing = self.observers.metrics.as_ref().map(|metrics| (metrics, Instant::now()));
        let decision = self.engine.decide(request).await;
        if !matches!(decision.outcome(), Outcome::NeedsBody) {
            if let Some((metrics, started)) = timing {
                metrics.time(started.elapsed());
            }
            self.record(&request, &decision);
        }
        decision
    }

    fn refuse(&self, request: Request<'_>, fault: Fault, detail: &str) -> Decision<'_> {
        let decision = self.engine.refuse(request, fault, detail);
        self.record(&request, &decision);
        if let (Fault::BadGateway, Some(metrics)) = (fault, &self.observers.metrics) {
            metrics.record_upstream(false);
        }
        decision
    }
}
