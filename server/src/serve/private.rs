//! The private listener: health, readiness, metrics and the decision API.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderValue, Method, Response, StatusCode};
use serde_json::json;
use tokio::sync::Semaphore;
use warp::Reply;

use super::decision_api;
use super::decision_log::DecisionLog;
use super::exchange::{Exchange, Handler};
use super::gateway::Gateway;
use super::listener::Phase;
use super::metrics::Report;
use super::observers::Observers;

const OPENAPI: &str = include_str!("../../openapi.json");
const JSON: &str = "application/json";
const STORE_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Private {
    pub gateway: Arc<Gateway>,
    pub public_vacancies: Arc<Semaphore>,
}

fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response<Bytes> {
    let mut reply = Response::new(body.into());
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    reply
}

fn problem(status: StatusCode, message: &str) -> Response<Bytes> {
    reply(status, JSON, json!({ "problem": message }).to_string())
}

fn well() -> Response<Bytes> {
    reply(StatusCode::OK, JSON, r#"{"status":"ok"}"#)
}

fn only(methods: &'static str) -> Response<Bytes> {
    let mut reply = problem(StatusCode::METHOD_NOT_ALLOWED, "this path does not take this method");
    reply.headers_mut().insert(ALLOW, HeaderValue::from_static(methods));
    reply
}

impl Handler for Private {
    async fn handle(&self, exchange: Exchange) -> warp::reply::Response {
        let is_read = matches!(exchange.method, Method::GET | Method::HEAD);
        let reply = match exchange.arrival.uri.path() {
            _ if exchange.arrival.is_surplus => {
                problem(StatusCode::SERVICE_UNAVAILABLE, "too many connections are open")
            }
            "/healthz" if is_read => well(),
            "/readyz" if is_read => self.readiness().await,
            "/metrics" if is_read => reply(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", self.metrics()),
            "/openapi.json" if is_read => reply(StatusCode::OK, JSON, OPENAPI),
            "/v1/decide" if exchange.method == Method::POST => {
                match decision_api::answer(&self.gateway, exchange).await {
                    Ok(answer) => reply(StatusCode::OK, JSON, answer.to_string()),
                    Err((status, message)) => problem(status, &message),
                }
            }
            "/healthz" | "/readyz" | "/metrics" | "/openapi.json" => only("GET, HEAD"),
            "/v1/decide" => only("POST"),
            _ => problem(StatusCode::NOT_FOUND, "there is no such path; see /openapi.json"),
        };
        reply.into_response()
    }
}

impl Private {
    async fn readiness(&self) -> Response<Bytes> {
        if *self.gateway.phases.borrow() != Phase::Serving {
            return problem(StatusCode::SERVICE_UNAVAILABLE, "the server is shutting down");
        }
        match tokio::time::timeout(STORE_TIMEOUT, self.gateway.engines.engine().check_store()).await {
            Ok(Ok(())) => well(),
            _ => problem(StatusCode::SERVICE_UNAVAILABLE, "the store does not answer"),
        }
    }

    fn metrics(&self) -> String {
        let Gateway { observers: Observers { metrics, log, .. }, limits, .. } = &*self.gateway;
        let connections = (limits.connections as usize).saturating_sub(self.public_vacancies.available_permits());
        let lost_log_lines = log.as_ref().map_or(0, DecisionLog::lost);
        metrics.as_ref().map(|metrics| Report { metrics, connections, lost_log_lines }.to_string()).unwrap_or_default()
    }
}
