//! The steps that every entry point takes to get a decision from the engine. The tower layer, the
//! warp filter, the reverse proxy, forward-auth and the decision API all use them, so that a
//! request gets the same decision whichever way it arrives.
//!
//! 1. Deal with the [`ReservedHeaders`] that the client sent. An entry point that owns the request
//!    strips them. One that cannot change the request (the warp filter, forward-auth) denies it.
//! 2. Decide on the request line and the headers alone ([`decide_without_body`]).
//! 3. If the engine asks for the body, read it and decide again ([`decide_with_body`]).
//!
//! [`authorize`] joins steps 2 and 3. The warp filter calls them separately, because warp hands out
//! a body only once. Forward-auth never takes step 3 for a route, because a subrequest has no body.
//! The decision API leaves step 3 to its caller, who posts the request again with the body.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};
use http_body::Body;
use wicketgate_dsl::header_names::{self, RESERVED_PREFIX};
use wicketgate_engine::{Allowed, Decision, Engine, Fault, MAX_BODY_BYTES, Outcome, Policy, Request};

use crate::body;
use crate::headers;

/// Some frameworks serve the path in these headers instead of the one in the request line. A client
/// could then be authorized for a public path and be served a protected one.
const PATH_OVERRIDES: [&str; 2] = ["x-original-url", "x-rewrite-url"];

/// The request headers that a client may not send to a backend: the policy's identity headers, the
/// [`PATH_OVERRIDES`] and every name with the [`RESERVED_PREFIX`]. A backend trusts identity
/// headers, so a client that could send its own could impersonate anyone.
#[derive(Debug)]
pub(crate) struct ReservedHeaders {
    /// The exact names, in lower case. The prefix is not among them.
    pub names: Vec<String>,
}

impl ReservedHeaders {
    pub(crate) fn new(policy: &Policy) -> Self {
        Self { names: policy.identity_headers().into_iter().chain(PATH_OVERRIDES).map(str::to_owned).collect() }
    }

    /// Whether a backend could read `sent` as a reserved name, as CGI reads `X_Auth` as `X-Auth`.
    pub(crate) fn matches(&self, sent: &str) -> bool {
        header_names::starts_with(sent, RESERVED_PREFIX)
            || self.names.iter().any(|name| header_names::collide(sent, name))
    }

    /// Removes every reserved header. Call this before deciding, so that the decision depends on no
    /// header that the backend will not see.
    pub(crate) fn strip(&self, headers: &mut HeaderMap) {
        headers::remove_where(headers, |sent| self.matches(sent));
    }

    /// Fails if any reserved header is present. This replaces [`strip`](Self::strip) where the
    /// request goes on to the backend unchanged.
    #[cfg(feature = "warp")]
    pub(crate) fn require_absent(&self, headers: &HeaderMap) -> Result<(), body::RequestError> {
        if headers.keys().any(|sent| self.matches(sent.as_str())) {
            let detail = "the client's own copy of a reserved header would reach the backend";
            return Err(body::RequestError { fault: Fault::Ambiguous, detail });
        }
        Ok(())
    }
}

/// Makes decisions: a bare [`Engine`], or the stand-alone server's wrapper that also logs them.
pub(crate) trait Decider {
    /// See [`Engine::decide`].
    async fn decide<'d>(&'d self, request: Request<'_>) -> Decision<'d>;

    /// See [`Engine::refuse`].
    fn refuse(&self, request: Request<'_>, fault: Fault, detail: &str) -> Decision<'_>;
}

impl Decider for Engine {
    async fn decide<'d>(&'d self, request: Request<'_>) -> Decision<'d> {
        self.decide(request).await
    }

    fn refuse(&self, request: Request<'_>, fault: Fault, detail: &str) -> Decision<'_> {
        self.refuse(request, fault, detail)
    }
}

/// `Ok` if the request may go on to the backend. `Err` holds the response that the engine wrote
/// instead: a denial, or the reply of a flow or a CORS preflight.
pub(crate) type AuthResult<T = Allowed> = Result<T, Response<Bytes>>;

/// The body of an allowed request, to be sent on to the backend.
pub(crate) enum AllowedBody<B> {
    /// The engine did not ask for the body, so it can still be streamed.
    Unread(B),
    /// The engine asked for the body, and these are the bytes that it saw.
    Buffered(Bytes),
}

/// Decides a request, reading its body within `timeout` only if the engine asks for it.
pub(crate) async fn authorize<B: Body>(
    decider: &impl Decider,
    request: Request<'_>,
    body: B,
    timeout: Duration,
) -> AuthResult<(Allowed, AllowedBody<B>)> {
    if let Some(result) = decide_without_body(decider, request).await {
        return result.map(|allowed| (allowed, AllowedBody::Unread(body)));
    }
    // Boxed, so that the many requests that need no body do not carry this future's state.
    let (allowed, bytes) = Box::pin(decide_with_body(decider, request, body, timeout)).await?;
    Ok((allowed, AllowedBody::Buffered(bytes)))
}

/// Decides on the request line and the headers. Returns `None` if the engine needs the body.
pub(crate) async fn decide_without_body(decider: &impl Decider, request: Request<'_>) -> Option<AuthResult> {
    into_result(decider.decide(request).await)
}

/// Reads the body that the engine asked for, and decides again. An allowed request gets its body
/// back, because the backend still needs it.
pub(crate) async fn decide_with_body(
    decider: &impl Decider,
    request: Request<'_>,
    body: impl Body,
    timeout: Duration,
) -> AuthResult<(Allowed, Bytes)> {
    let body = body::read(body, MAX_BODY_BYTES, timeout).await;
    let body = body.map_err(|error| deny(decider, request, error.fault, error.detail))?;
    let result = into_result(decider.decide(request.with_body(&body)).await);
    let allowed = result.unwrap_or_else(|| Err(internal_error("the engine asked twice for a body")))?;
    Ok((allowed, body))
}

/// The policy's error response for a problem that the HTTP layer found. `detail` is for the log.
pub(crate) fn deny(decider: &impl Decider, request: Request<'_>, fault: Fault, detail: &str) -> Response<Bytes> {
    match into_result(decider.refuse(request, fault, detail)) {
        Some(Err(reply)) => reply,
        _ => internal_error("a denial had no response"),
    }
}

/// Returns `None` if the decision only asks for the body.
fn into_result(decision: Decision<'_>) -> Option<AuthResult> {
    match decision.into_outcome() {
        Outcome::Allow(allowed) => Some(Ok(allowed)),
        Outcome::Reply(reply) => Some(Err(reply)),
        Outcome::NeedsBody => None,
    }
}

/// Logs a broken invariant and returns an empty 500, so that a bug denies the request.
pub(crate) fn internal_error(cause: &str) -> Response<Bytes> {
    tracing::error!("answered 500: {cause}, which is a bug");
    let mut reply = Response::default();
    *reply.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
    reply
}
