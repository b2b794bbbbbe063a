//! From the engine's first answer to leave to pass, or a reply.

use std::time::Duration;

use bytes::Bytes;
use http::{Response, StatusCode};
use http_body::Body;
use wicketgate_engine::{Allowed, Decision, Engine, Fault, MAX_BODY_BYTES, Outcome, Request};

use crate::body;

/// An engine, or what keeps a record of one's decisions.
pub(crate) trait Judge {
    async fn decide<'j>(&'j self, request: Request<'_>) -> Decision<'j>;

    fn refuse(&self, request: Request<'_>, fault: Fault, detail: &str) -> Decision<'_>;
}

impl Judge for Engine {
    async fn decide<'j>(&'j self, request: Request<'_>) -> Decision<'j> {
        self.decide(request).await
    }

    fn refuse(&self, request: Request<'_>, fault: Fault, detail: &str) -> Decision<'_> {
        self.refuse(request, fault, detail)
    }
}

/// Decides a request for which the engine asked for the body. Gives the body back, for whoever is next.
pub(crate) async fn decide_with_body<'e>(
    judge: &'e impl Judge,
    request: Request<'_>,
    body: impl Body,
    timeout: Duration,
) -> (Decision<'e>, Bytes) {
    match body::read(body, MAX_BODY_BYTES, timeout).await {
        Ok(body) => (judge.decide(request.with_body(&body)).await, body),
        Err((fault, detail)) => (judge.refuse(request, fault, detail), Bytes::new()),
    }
}

/// Leave to pass, or the reply to send.
pub(crate) fn settle(decision: Decision<'_>) -> Result<Allowed, Response<Bytes>> {
    match decision.into_outcome() {
        Outcome::Allow(allowed) => Ok(allowed),
        Outcome::Reply(reply) => Err(reply),
        Outcome::NeedsBody => Err(internal_error("the engine asked twice for a body")),
    }
}

/// The reply to what cannot happen, which is no leave to pass.
pub(crate) fn internal_error(cause: &str) -> Response<Bytes> {
    tracing::error!("answered 500: {cause}, which is a bug");
    let mut reply = Response::default();
    *reply.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
    reply
}
