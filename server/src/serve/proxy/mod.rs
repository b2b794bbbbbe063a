//! Reverse-proxy mode: decides a request and, if it is allowed, sends it to the backend with the
//! identity headers.
//!
//! `hop_headers` cleans the headers, `upstream` is the HTTP client, and `upload` streams the body.

mod hop_headers;
mod upload;
mod upstream;

use std::net::IpAddr;

use http::Method;
pub use upstream::Upstream;
pub(crate) use upstream::parse_origin;
use warp::Reply;
use warp::reply::Response;
use wicketgate_engine::Fault;

use self::upstream::UpstreamRequest;
use super::gateway::Gateway;
use super::observe::ObservedEngine;
use super::request::IncomingRequest;
use crate::handle::ActiveEngine;
use crate::headers;

impl Gateway {
    /// Returns the backend's response, or the engine's if the request is denied or is a flow.
    pub(super) async fn handle_reverse_proxy(
        &self,
        upstream: &Upstream,
        active: &ActiveEngine,
        engine: &ObservedEngine<'_>,
        client: IpAddr,
        incoming: IncomingRequest,
    ) -> Response {
        let IncomingRequest { mut connection, method, mut headers, mut body } = incoming;
        let upgrade = connection.upgrade.take().filter(|_| hop_headers::asks_for_websocket(&method, &headers));
        let is_framing_supported = hop_headers::has_supported_framing(&headers);
        // Headers are cleaned before the decision, so that the decision depends on no header that
        // the backend will not see. Identity headers are added only afterwards, so a client cannot
        // have one removed by naming it in `Connection`.
        hop_headers::remove_hop_by_hop(&mut headers);
        hop_headers::set_forwarded_headers(&mut headers, client, active.engine.public_url());
        active.reserved.strip(&mut headers);
        let request = engine.request(&method, connection.target(), &headers);
        if !is_framing_supported {
            return engine.deny(request, Fault::BadRequest, "the transfer coding is not `chunked`").into_response();
        }
        // The backend would be asked for a tunnel, and not for the path that the policy allowed.
        if method == Method::CONNECT {
            return engine.deny(request, Fault::Ambiguous, "CONNECT is not forwarded").into_response();
        }
        let allowed = match engine.authorize(request, &mut body).await {
            Ok(allowed) => allowed,
            Err(reply) => return reply.into_response(),
        };
        let mut with_identity = headers.clone();
        headers::add_identity(&mut with_identity, &allowed.identity);
        let outgoing =
            UpstreamRequest { method: method.clone(), target: &connection.uri, headers: with_identity, body, upgrade };
        let mut reply = match upstream.send(outgoing, &self.limits, &self.phases).await {
            Ok(reply) => reply,
            Err((fault, detail)) => return engine.deny(request, fault, &detail).into_response(),
        };
        headers::add_to_reply(reply.headers_mut(), allowed.reply_headers);
        reply
    }
}
