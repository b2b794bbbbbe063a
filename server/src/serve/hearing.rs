//! One request's dealings with the engine, each of which is logged and counted.

use std::net::IpAddr;
use std::time::Instant;

use bytes::Bytes;
use http::{HeaderMap, Method, Response};
use wicketgate_engine::{Allowed, Decision, Engine, Fault, Outcome, Request, Text};

use super::exchange::RequestBody;
use super::limits::Limits;
use super::observers::Observers;
use crate::settle::{Judge, decide_with_body, internal_error, settle};

pub(super) struct Hearing<'g> {
    observers: &'g Observers,
    limits: &'g Limits,
    engine: &'g Engine,
    ip: Option<IpAddr>,
    /// Made only for the log; otherwise the engine makes one when a policy asks for it.
    pub id: Option<Text>,
}

impl<'g> Hearing<'g> {
    pub(super) fn new(observers: &'g Observers, limits: &'g Limits, engine: &'g Engine, ip: Option<IpAddr>) -> Self {
        Self { observers, limits, engine, ip, id: observers.log.is_some().then(|| engine.new_request_id()) }
    }

    pub(super) fn request<'a>(&'a self, method: &'a Method, target: &'a str, headers: &'a HeaderMap) -> Request<'a> {
        let request = Request::new(method, target, headers);
        let request = self.ip.map_or(request, |ip| request.with_ip(ip));
        self.id.as_ref().map_or(request, |id| request.with_id(id))
    }

    /// Reads `body` if the engine asks for it, and leaves a copy in its place.
    pub(super) async fn settle(
        &self,
        request: Request<'_>,
        body: &mut RequestBody,
    ) -> Result<Allowed, Response<Bytes>> {
        let decision = self.decide(request).await;
        if !matches!(decision.outcome(), Outcome::NeedsBody) {
            return settle(decision);
        }
        let timeout = self.limits.body_timeout;
        let (decision, whole) = Box::pin(decide_with_body(self, request, &mut *body, timeout)).await;
        *body = whole.into();
        settle(decision)
    }

    /// The policy's reply for a fault that the server found.
    pub(super) fn refusal(&self, request: Request<'_>, fault: Fault, detail: &str) -> Response<Bytes> {
        settle(self.refuse(request, fault, detail)).err().unwrap_or_else(|| internal_error("a refusal was an allow"))
    }

    fn record(&self, request: &Request<'_>, decision: &Decision<'_>) {
        self.observers.record(self.id.as_ref(), self.ip, request, decision);
    }
}

impl Judge for Hearing<'_> {
    /// Records the decision, unless it only asks for the body.
    async fn decide<'j>(&'j self, request: Request<'_>) -> Decision<'j> {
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
        decision
    }
}
