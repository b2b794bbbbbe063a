//! The handler of the public listener. For each request it takes the current engine, finds the
//! client's address, and dispatches on the server's mode.

use tokio::sync::watch;
use warp::Reply;
use warp::reply::Response;
use wicketgate_engine::{Allowed, Fault};

use super::forward_auth::CHECK;
use super::listener::Phase;
use super::observe::{ObservedEngine, Observers};
use super::request::{Handler, IncomingRequest, OVER_CAPACITY};
use super::{Limits, Proxy, TrustedProxies, Upstream};
use crate::EngineHandle;

/// What the server does with a request that a route allows.
#[derive(Debug)]
pub(crate) enum ServerMode {
    /// There is no backend, so the server responds 200 with the identity.
    Standalone,
    /// The server sends the request on to this backend.
    ReverseProxy(Box<Upstream>),
    /// This proxy asks about each request, and calls the backend itself.
    ForwardAuth(Proxy),
}

/// The state that all requests share. `proxy` and `forward_auth` add their handlers as methods.
pub(crate) struct Gateway {
    pub engines: EngineHandle,
    pub limits: Limits,
    pub mode: ServerMode,
    pub trusted: TrustedProxies,
    pub observers: Observers,
    pub phases: watch::Receiver<Phase>,
}

impl Handler for Gateway {
    async fn handle(&self, mut incoming: IncomingRequest) -> Response {
        let active = self.engines.load();
        let ip = self.trusted.client(incoming.connection.peer, &incoming.headers);
        let engine = ObservedEngine::new(&self.observers, &self.limits, &active.engine, Some(ip));
        match &self.mode {
            ServerMode::ForwardAuth(proxy) => {
                self.handle_forward_auth(*proxy, &active, &engine, &mut incoming).await.into_response()
            }
            // A proxy's auth subrequest must not be decided as an ordinary request: a 200 for the
            // subrequest's own path would make the proxy allow the client's request.
            _ if incoming.headers.contains_key(&CHECK) => self
                .reject_wrong_proxy(incoming.headers.get(&CHECK).and_then(Proxy::from_marker), &engine, &incoming)
                .into_response(),
            _ if incoming.connection.over_capacity => {
                let request = engine.request(&incoming.method, incoming.connection.target(), &incoming.headers);
                engine.deny(request, Fault::Unavailable, OVER_CAPACITY).into_response()
            }
            // Boxed, so that the other modes do not carry the proxy's large future.
            ServerMode::ReverseProxy(upstream) => {
                Box::pin(self.handle_reverse_proxy(upstream, &active, &engine, ip, incoming)).await
            }
            ServerMode::Standalone => {
                let IncomingRequest { connection, method, headers, body } = &mut incoming;
                active.reserved.strip(headers);
                let result = engine.authorize(engine.request(method, connection.target(), headers), body).await;
                result.map_or_else(|reply| reply, Allowed::into_reply).into_response()
            }
        }
    }
}
