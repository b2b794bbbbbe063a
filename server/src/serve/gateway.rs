//! The public listener: decides each request and acts on the decision.

use std::net::IpAddr;

use bytes::Bytes;
use tokio::sync::watch;
use warp::Reply;
use warp::reply::Response;
use wicketgate_engine::{Allowed, Fault, Outcome};

use super::exchange::{Exchange, Handler};
use super::forward_auth::{self, CHECK, Question};
use super::hearing::Hearing;
use super::listener::Phase;
use super::observers::Observers;
use super::upstream::Passage;
use super::{Limits, Proxy, TrustedProxies, Upstream, hop};
use crate::handle::Loaded;
use crate::settle::{Judge, internal_error};
use crate::{EngineHandle, headers};

const SURPLUS: &str = "too many connections are open";

/// What becomes of an allowed route.
#[derive(Debug)]
pub(super) enum Role {
    Answer,
    ReverseProxy(Box<Upstream>),
    ForwardAuth(Proxy),
}

pub(super) struct Gateway {
    pub engines: EngineHandle,
    pub limits: Limits,
    pub role: Role,
    pub trusted: TrustedProxies,
    pub observers: Observers,
    pub phases: watch::Receiver<Phase>,
}

impl Handler for Gateway {
    async fn handle(&self, mut exchange: Exchange) -> Response {
        let loaded = self.engines.load();
        let ip = self.trusted.client(exchange.arrival.peer, &exchange.headers);
        let hearing = Hearing::new(&self.observers, &self.limits, &loaded.engine, Some(ip));
        match &self.role {
            Role::ForwardAuth(proxy) => self.advise(*proxy, &loaded, &hearing, &mut exchange).await.into_response(),
            _ if exchange.headers.contains_key(&CHECK) => self
                .turn_away(exchange.headers.get(&CHECK).and_then(Proxy::named_in), &hearing, &exchange)
                .into_response(),
            _ if exchange.arrival.is_surplus => {
                let request = hearing.request(&exchange.method, exchange.arrival.target(), &exchange.headers);
                hearing.refusal(request, Fault::Unavailable, SURPLUS).into_response()
            }
            Role::ReverseProxy(upstream) => Box::pin(self.pass_on(upstream, &loaded, &hearing, ip, exchange)).await,
            Role::Answer => {
                let Exchange { arrival, method, headers, body } = &mut exchange;
                loaded.reserved.remove_from(headers);
                let settled = hearing.settle(hearing.request(method, arrival.target(), headers), body).await;
                settled.map_or_else(|reply| reply, Allowed::into_reply).into_response()
            }
        }
    }
}

impl Gateway {
    /// Refuses a check that is not of this server's dialect, since any 200 would let another request pass.
    ///
    /// It is no 5xx, which a proxy can be set to let through, and which any client could then provoke.
    #[cold]
    fn turn_away(&self, sender: Option<Proxy>, hearing: &Hearing<'_>, exchange: &Exchange) -> http::Response<Bytes> {
        let mode = match self.role {
            Role::Answer | Role::ReverseProxy(_) => "is not in forward-auth mode".to_owned(),
            Role::ForwardAuth(proxy) => format!("answers those of {proxy}"),
        };
        let name = sender.map_or("an unknown proxy", Proxy::name);
        let (flag, peer) = (sender.map_or("PROXY", Proxy::name), exchange.arrival.peer);
        let detail = format!(
            "a check came from {name}, but this server {mode}; if {peer} is your proxy, start it with --forward-auth {flag}"
        );
        self.misplaced(sender, &detail, hearing, exchange)
    }

    fn misplaced(
        &self,
        sender: Option<Proxy>,
        detail: &str,
        hearing: &Hearing<'_>,
        exchange: &Exchange,
    ) -> http::Response<Bytes> {
        self.observers.alerts.raise(("misplaced", None), || format!("answered 403: {detail}"));
        let request = hearing.request(&exchange.method, exchange.arrival.target(), &exchange.headers);
        let reply = hearing.refusal(request, Fault::Forbidden, detail);
        match sender {
            Some(proxy) => proxy.refusal(reply),
            None => reply,
        }
    }

    async fn advise(
        &self,
        proxy: Proxy,
        loaded: &Loaded,
        hearing: &Hearing<'_>,
        exchange: &mut Exchange,
    ) -> http::Response<Bytes> {
        // Taken out, since it is no part of the request that is asked about.
        let mark = exchange.headers.remove(&CHECK);
        let peer = exchange.arrival.peer;
        if !self.trusted.include(peer) {
            let detail = format!("{peer} is not a trusted proxy; if it is yours, add it to --trusted-proxies");
            return self.misplaced(mark.and(Some(proxy)), &detail, hearing, exchange);
        }
        let Exchange { arrival, method, headers, body } = exchange;
        let own = hearing.request(method, arrival.target(), headers);
        let question = proxy.question(method, arrival.target(), headers);
        let (method, target) = match (question, mark) {
            (_, Some(mark)) if mark != proxy.name() => {
                return self.turn_away(Proxy::named_in(&mark), hearing, exchange);
            }
            (Ok(Question::Check(method, target)), Some(_)) => (method, target),
            (Ok(Question::Check(..)), None) => {
                let detail = format!("a check lacks `X-Wicketgate-Check: {proxy}`; see `wicketgate export {proxy}`");
                return self.misplaced(Some(proxy), &detail, hearing, exchange);
            }
            (Ok(Question::Flow), Some(_)) => {
                return proxy.refusal(hearing.refusal(own, Fault::BadRequest, "a check does not describe a request"));
            }
            (Ok(Question::Flow), None) if arrival.is_surplus => {
                return hearing.refusal(own, Fault::Unavailable, SURPLUS);
            }
            (Ok(Question::Flow), None) => {
                let settled = Box::pin(hearing.settle(own.flows_only(), body)).await;
                return settled.err().unwrap_or_else(|| internal_error("a route was allowed as a flow"));
            }
            (Err((fault, detail)), _) => return proxy.refusal(hearing.refusal(own, fault, detail)),
        };
        let request = hearing.request(&method, target, headers).routes_only();
        let refusal = if arrival.is_surplus {
            hearing.refusal(request, Fault::Unavailable, SURPLUS)
        } else if loaded.reserved.are_in(headers) {
            // The proxy should have removed it, and would not be sure to overwrite it.
            hearing.refusal(request, Fault::Ambiguous, headers::SENT_RESERVED)
        } else {
            match hearing.decide(request).await.into_outcome() {
                Outcome::Allow(allowed) => return forward_auth::leave_to_pass(allowed, std::mem::take(headers)),
                Outcome::Reply(reply) => reply,
                Outcome::NeedsBody => hearing.refusal(
                    request,
                    Fault::Unavailable,
                    "this route reads the body, which a check does not carry",
                ),
            }
        };
        proxy.refusal(refusal)
    }

    async fn pass_on(
        &self,
        upstream: &Upstream,
        loaded: &Loaded,
        hearing: &Hearing<'_>,
        client: IpAddr,
        exchange: Exchange,
    ) -> Response {
        let Exchange { mut arrival, method, mut headers, mut body } = exchange;
        let upgrade = arrival.upgrade.take().filter(|_| hop::asks_for_websocket(&method, &headers));
        let is_plain = hop::is_plainly_framed(&headers);
        // Before the decision, so that it rests on nothing that the backend will not see.
        hop::remove_hop_by_hop(&mut headers);
        hop::describe_client(&mut headers, client, loaded.engine.public_url());
        loaded.reserved.remove_from(&mut headers);
        let request = hearing.request(&method, arrival.target(), &headers);
        if !is_plain {
            return hearing.refusal(request, Fault::BadRequest, "the transfer coding is not `chunked`").into_response();
        }
        let allowed = match hearing.settle(request, &mut body).await {
            Ok(allowed) => allowed,
            Err(reply) => return reply.into_response(),
        };
        let mut outgoing = headers.clone();
        headers::add_identity(&mut outgoing, &allowed.identity);
        let passage = Passage { method: method.clone(), target: &arrival.uri, headers: outgoing, body, upgrade };
        let mut reply = match upstream.send(passage, &self.limits, &self.phases).await {
            Ok(reply) => reply,
            Err((fault, detail)) => return hearing.refusal(request, fault, &detail).into_response(),
        };
        headers::add_to_reply(reply.headers_mut(), allowed.reply_headers);
        reply
    }
}
