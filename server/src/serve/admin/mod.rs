//! The handler of the private listener: health, readiness, metrics, the decision API and their
//! OpenAPI description. Only the decision API can require a credential, so none of this is served
//! on the public listener.

mod access;
mod decision_api;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderValue, Method, Response, StatusCode};
use serde_json::json;
use tokio::sync::Semaphore;
use warp::Reply;
use wicketgate_engine::ports::Outage;

pub use self::access::DecisionApi;
use super::gateway::Gateway;
use super::listener::Phase;
use super::observe::{DecisionLog, Observers, Report};
use super::request::{Handler, IncomingRequest, OVER_CAPACITY};

const OPENAPI: &str = include_str!("../../../openapi.json");
const JSON: &str = "application/json";
/// How long `/readyz` and `/metrics` wait for the store and the counters.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct AdminHandler {
    pub gateway: Arc<Gateway>,
    /// The public listener's connection permits, from which the `connections` gauge is computed.
    pub public_permits: Arc<Semaphore>,
    pub decision_api: DecisionApi,
}

fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response<Bytes> {
    let mut reply = Response::new(body.into());
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    reply
}

fn error_response(status: StatusCode, message: &str) -> Response<Bytes> {
    reply(status, JSON, json!({ "problem": message }).to_string())
}

fn ok_response() -> Response<Bytes> {
    reply(StatusCode::OK, JSON, r#"{"status":"ok"}"#)
}

fn method_not_allowed(methods: &'static str) -> Response<Bytes> {
    let mut reply = error_response(StatusCode::METHOD_NOT_ALLOWED, "this path does not take this method");
    reply.headers_mut().insert(ALLOW, HeaderValue::from_static(methods));
    reply
}

fn unauthorized() -> Response<Bytes> {
    let message = "send the decision API's token as `Authorization: Bearer TOKEN`";
    let mut reply = error_response(StatusCode::UNAUTHORIZED, message);
    reply.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer realm=\"decision API\""));
    reply
}

async fn succeeds_in_time(probe: impl Future<Output = Result<(), Outage>>) -> bool {
    matches!(tokio::time::timeout(PROBE_TIMEOUT, probe).await, Ok(Ok(())))
}

impl Handler for AdminHandler {
    async fn handle(self: &Arc<Self>, incoming: IncomingRequest) -> warp::reply::Response {
        let is_read = matches!(incoming.method, Method::GET | Method::HEAD);
        let reply = match incoming.connection.uri.path() {
            _ if incoming.connection.over_capacity => error_response(StatusCode::SERVICE_UNAVAILABLE, OVER_CAPACITY),
            "/healthz" if is_read => ok_response(),
            "/readyz" if is_read => self.readiness().await,
            "/metrics" if is_read => {
                reply(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", self.metrics().await)
            }
            "/openapi.json" if is_read => reply(StatusCode::OK, JSON, OPENAPI),
            "/v1/decide" if self.decision_api.is_disabled() => {
                error_response(StatusCode::NOT_FOUND, "the decision API is turned off")
            }
            "/v1/decide" if !self.decision_api.allows(&incoming.headers) => unauthorized(),
            "/v1/decide" if incoming.method == Method::POST => {
                match decision_api::handle(&self.gateway, incoming).await {
                    Ok(answer) => reply(StatusCode::OK, JSON, answer.to_string()),
                    Err((status, message)) => error_response(status, &message),
                }
            }
            "/healthz" | "/readyz" | "/metrics" | "/openapi.json" => method_not_allowed("GET, HEAD"),
            "/v1/decide" => method_not_allowed("POST"),
            _ => error_response(StatusCode::NOT_FOUND, "there is no such path; see /openapi.json"),
        };
        reply.into_response()
    }
}

impl AdminHandler {
    /// Responds 503 during shutdown or a store outage, so that a load balancer sends traffic
    /// elsewhere.
    async fn readiness(&self) -> Response<Bytes> {
        if *self.gateway.phases.borrow() != Phase::Serving {
            return error_response(StatusCode::SERVICE_UNAVAILABLE, "the server is shutting down");
        }
        if succeeds_in_time(self.gateway.engines.engine().check_store()).await {
            return ok_response();
        }
        error_response(StatusCode::SERVICE_UNAVAILABLE, "the store does not answer")
    }

    /// The store and the counters are probed now, so that their state is known without traffic and
    /// costs a request nothing.
    async fn metrics(&self) -> String {
        let Gateway { observers: Observers { metrics, log, .. }, limits, .. } = &*self.gateway;
        let engine = self.gateway.engines.engine();
        let (store, counters) =
            tokio::join!(succeeds_in_time(engine.check_store()), succeeds_in_time(engine.check_counters()));
        let (policy, probes) = (engine.policy(), &[("store", store), ("counters", counters)]);
        let connections = (limits.connections as usize).saturating_sub(self.public_permits.available_permits());
        let lost_log_lines = log.as_ref().map_or(0, DecisionLog::lost);
        metrics
            .as_ref()
            .map(|metrics| Report { metrics, policy, probes, connections, lost_log_lines }.to_string())
            .unwrap_or_default()
    }
}
