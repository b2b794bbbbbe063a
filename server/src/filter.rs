//! A policy in front of warp handlers.

use std::net::SocketAddr;

use bytes::{Buf, Bytes};
use futures_util::{Stream, TryStreamExt};
use http::header::CONTENT_LENGTH;
use http::request::Parts;
use http::{HeaderName, HeaderValue, Response, Uri};
use http_body::Frame;
use http_body_util::StreamBody;
use warp::path::FullPath;
use warp::reject::Reject;
use warp::{Filter, Rejection, Reply};
use wicketgate_engine::{Decision, Fault, Identity, MAX_BODY_BYTES, Outcome};

use crate::body::{self, BODY_TIMEOUT};
use crate::settle::{decide_with_body, settle};
use crate::{Gate, headers};

/// What [`Gate::filter`] hands to a handler.
#[derive(Debug)]
pub struct Admitted {
    /// Who sent the request.
    pub identity: Identity,
    /// The body, if the policy had to read it. warp gives a body out only once.
    pub body: Option<Bytes>,
    reply_headers: Vec<(HeaderName, HeaderValue)>,
}

impl Admitted {
    /// Adds the policy's headers, such as those of CORS, to the handler's reply.
    pub fn reply(self, reply: impl Reply) -> warp::reply::Response {
        let mut reply = reply.into_response();
        headers::add_to_reply(reply.headers_mut(), self.reply_headers);
        reply
    }
}

/// The engine's own reply: a refusal, or the answer of a flow.
struct Answered(Response<Bytes>);

impl Reject for Answered {}

/// warp logs a rejection that nothing recovers, and a flow's answer may hold a credential.
impl std::fmt::Debug for Answered {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a {} reply that `wicketgate_server::recover` should send", self.0.status())
    }
}

/// Sends the policy's refusals and the answers of its flows. Give it to `Filter::recover`.
pub async fn recover(rejection: Rejection) -> Result<Response<Bytes>, Rejection> {
    rejection.find::<Answered>().map(|Answered(reply)| reply.clone()).ok_or(rejection)
}

type Settled = Result<Admitted, Answered>;

impl Gate {
    /// A warp filter that passes only what the policy allows. End the chain with [`recover`].
    ///
    /// Each use decides anew, counting against limits and spending proofs, so let a request meet it once. For
    /// [`client_ip`](Self::client_ip) the peer's `SocketAddr` is among the extensions; by default it is the address.
    pub fn filter(mut self) -> impl Filter<Extract = (Admitted,), Error = Rejection> + Clone {
        if self.find_address.is_none() {
            self = self.client_ip(|parts| parts.extensions.get().map(SocketAddr::ip));
        }
        let head = warp::any().map(move || self.clone()).and(head());
        let without_body = head.clone().and_then(Self::admit_without_body);
        let with_body = head.and(warp::body::stream()).then(Self::admit_with_body);
        without_body.or(with_body).unify().and_then(async |settled: Settled| settled.map_err(warp::reject::custom))
    }

    /// Rejects only to ask for the body.
    async fn admit_without_body(self, parts: Parts) -> Result<Settled, Rejection> {
        let (loaded, request) = (self.engines.load(), self.describe(&parts));
        // A filter cannot remove a header.
        let decision = if loaded.reserved.are_in(&parts.headers) {
            loaded.engine.refuse(request, Fault::Ambiguous, headers::SENT_RESERVED)
        } else {
            loaded.engine.decide(request).await
        };
        match decision.outcome() {
            Outcome::NeedsBody => Err(warp::reject()),
            _ => Ok(conclude(decision, None)),
        }
    }

    async fn admit_with_body(self, parts: Parts, chunks: impl Stream<Item = Result<impl Buf, warp::Error>>) -> Settled {
        let (loaded, request) = (self.engines.load(), self.describe(&parts));
        // The policy may have been swapped since the headers were first looked at.
        if loaded.reserved.are_in(&parts.headers) {
            return conclude(loaded.engine.refuse(request, Fault::Ambiguous, headers::SENT_RESERVED), None);
        }
        let body = StreamBody::new(chunks.map_ok(|mut chunk| Frame::data(chunk.copy_to_bytes(chunk.remaining()))));
        // warp's stream does not tell its length.
        let length = parts.headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
        if length > Some(MAX_BODY_BYTES as u64) {
            return conclude(loaded.engine.refuse(request, Fault::TooLarge, body::TOO_LARGE.1), None);
        }
        let (decision, body) = decide_with_body(&loaded.engine, request, body, BODY_TIMEOUT).await;
        conclude(decision, Some(body))
    }
}

fn conclude(decision: Decision<'_>, body: Option<Bytes>) -> Settled {
    let allowed = settle(decision).map_err(Answered)?;
    Ok(Admitted { identity: allowed.identity, body, reply_headers: allowed.reply_headers })
}

fn head() -> impl Filter<Extract = (Parts,), Error = std::convert::Infallible> + Clone {
    let query = warp::query::raw().map(|query| format!("?{query}")).or(warp::any().map(String::new)).unify();
    let pieces = warp::method().and(warp::path::full()).and(query).and(warp::header::headers_cloned());
    pieces.and(warp::addr::remote()).map(|method, path: FullPath, query: String, headers, peer: Option<SocketAddr>| {
        let (mut parts, ()) = http::Request::new(()).into_parts();
        // Should the pieces not fit together again, the engine refuses a target with no path.
        let uri = Uri::try_from(format!("{}{query}", path.as_str())).unwrap_or_else(|_| Uri::from_static("*"));
        (parts.method, parts.uri, parts.headers) = (method, uri, headers);
        if let Some(peer) = peer {
            parts.extensions.insert(peer);
        }
        parts
    })
}
