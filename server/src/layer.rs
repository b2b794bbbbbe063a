//! A policy in front of a tower service.

use std::fmt;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::Response;
use http::request::Parts;
use http_body::Body;
use tower_layer::Layer;
use tower_service::Service;
use wicketgate_engine::{Outcome, Request};

use crate::body::BODY_TIMEOUT;
use crate::settle::{decide_with_body, settle};
use crate::{EngineHandle, GateBody, headers};

type FindAddress = dyn Fn(&Parts) -> Option<IpAddr> + Send + Sync;

/// Puts a policy in front of your own handlers, as a tower [`Layer`] or a warp filter.
///
/// It answers flows and refusals itself. An allowed request goes on with an [`Identity`](wicketgate_engine::Identity)
/// among its extensions. Put it outside anything that rewrites the path.
#[derive(Clone)]
#[must_use]
pub struct Gate {
    pub(crate) engines: EngineHandle,
    pub(crate) find_address: Option<Arc<FindAddress>>,
}

impl Gate {
    /// Takes an engine, or an [`EngineHandle`].
    pub fn new(engine: impl Into<EngineHandle>) -> Self {
        Self { engines: engine.into(), find_address: None }
    }

    /// Where `request.ip` comes from. Requests without an address share each limit by address.
    pub fn client_ip(self, find: impl Fn(&Parts) -> Option<IpAddr> + Send + Sync + 'static) -> Self {
        Self { find_address: Some(Arc::new(find)), ..self }
    }

    pub(crate) fn describe<'a>(&self, parts: &'a Parts) -> Request<'a> {
        let target = parts.uri.path_and_query().map_or("", |target| target.as_str());
        let request = Request::new(&parts.method, target, &parts.headers);
        self.find_address.as_ref().and_then(|find| find(parts)).map_or(request, |ip| request.with_ip(ip))
    }
}

impl fmt::Debug for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gate").field("engine", &self.engines.engine()).finish_non_exhaustive()
    }
}

impl<S> Layer<S> for Gate {
    type Service = Gated<S>;

    fn layer(&self, inner: S) -> Gated<S> {
        Gated { gate: self.clone(), inner }
    }
}

/// A service behind a [`Gate`].
#[derive(Clone, Debug)]
pub struct Gated<S> {
    gate: Gate,
    inner: S,
}

impl<S, In, Out> Service<http::Request<In>> for Gated<S>
where
    S: Service<http::Request<GateBody<In>>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    In: Body<Data = Bytes, Error: Send> + Send + 'static,
{
    type Response = Response<GateBody<Out>>;
    type Error = S::Error;
    type Future = GatedFuture<Self::Response, S::Error>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<In>) -> Self::Future {
        // The service that was found ready is the one to call.
        let spare = self.clone();
        let Self { gate, mut inner } = std::mem::replace(self, spare);
        GatedFuture(Box::pin(async move {
            let (mut parts, body) = request.into_parts();
            let loaded = gate.engines.load();
            loaded.reserved.remove_from(&mut parts.headers);
            let request = gate.describe(&parts);
            let mut decision = loaded.engine.decide(request).await;
            let body = if matches!(decision.outcome(), Outcome::NeedsBody) {
                let whole;
                (decision, whole) = Box::pin(decide_with_body(&loaded.engine, request, body, BODY_TIMEOUT)).await;
                GateBody::whole(whole)
            } else {
                GateBody::of_request(body)
            };
            let allowed = match settle(decision) {
                Ok(allowed) => allowed,
                Err(reply) => return Ok(reply.map(GateBody::whole)),
            };
            drop(loaded);
            headers::add_identity(&mut parts.headers, &allowed.identity);
            parts.extensions.insert(allowed.identity);
            let mut reply = inner.call(http::Request::from_parts(parts, body)).await?;
            headers::add_to_reply(reply.headers_mut(), allowed.reply_headers);
            Ok(reply.map(GateBody::of_reply))
        }))
    }
}

/// The reply of a [`Gated`] service, once it comes.
#[must_use = "a future does nothing until it is awaited"]
pub struct GatedFuture<R, E>(Pin<Box<dyn Future<Output = Result<R, E>> + Send>>);

impl<R, E> Future for GatedFuture<R, E> {
    type Output = Result<R, E>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<R, E>> {
        self.0.as_mut().poll(context)
    }
}

impl<R, E> fmt::Debug for GatedFuture<R, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GatedFuture").finish_non_exhaustive()
    }
}
