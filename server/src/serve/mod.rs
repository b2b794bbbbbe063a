//! The stand-alone server.

mod alerts;
mod client_address;
mod decision_api;
mod decision_log;
mod error;
mod exchange;
mod forward_auth;
mod gateway;
mod hearing;
mod hop;
mod limits;
mod listener;
mod metrics;
mod observers;
mod private;
mod socket;
mod tls;
mod upload;
mod upstream;

use std::fmt;
use std::io::Write;
use std::sync::Arc;

pub use client_address::TrustedProxies;
pub use error::ConfigError;
pub use forward_auth::Proxy;
pub(crate) use forward_auth::{BODY_HEADER, CHECK_HEADER, FLOW_HEADER, STATUS_HEADER};
pub use limits::Limits;
pub use tls::Tls;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
pub use upstream::Upstream;
pub(crate) use upstream::origin;

use self::alerts::Alerts;
use self::decision_log::DecisionLog;
use self::gateway::{Gateway, Role};
use self::listener::{Listener, Phase};
use self::metrics::Metrics;
use self::observers::Observers;
use self::private::Private;
use crate::EngineHandle;

/// The private listener has connections of its own, so that a flood of the public one does not hide its health.
const PRIVATE_CONNECTIONS: usize = 1024;

/// Runs an engine on a socket. Unless told otherwise, it answers an allowed route 200 with the identity.
///
/// The causes of its 5xx answers go to `tracing`, in ten lines each ten seconds at most.
///
/// ```no_run
/// # async fn serve(engine: wicketgate_engine::Engine, stop: impl Future<Output = ()>) -> std::io::Result<()> {
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:8080").await?;
/// wicketgate_server::Server::new(engine, listener).run(stop).await;
/// # Ok(()) }
/// ```
#[must_use]
pub struct Server {
    engines: EngineHandle,
    listener: TcpListener,
    limits: Limits,
    tls: Option<Tls>,
    role: Role,
    trusted: TrustedProxies,
    private: Option<TcpListener>,
    log: Option<Box<dyn Write + Send>>,
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Server").field("engine", &self.engines.engine()).field("listener", &self.listener))
            .field("role", &self.role)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}

impl Server {
    /// Takes an engine, or an [`EngineHandle`], and a bound listener.
    pub fn new(engine: impl Into<EngineHandle>, listener: TcpListener) -> Self {
        Self {
            engines: engine.into(),
            listener,
            limits: Limits::default(),
            tls: None,
            role: Role::Answer,
            trusted: TrustedProxies::default(),
            private: None,
            log: None,
        }
    }

    /// The handle that replaces its engine.
    pub fn handle(&self) -> EngineHandle {
        self.engines.clone()
    }

    /// Sets what a client may cost.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Speaks HTTPS on the public listener.
    pub fn tls(self, tls: Tls) -> Self {
        Self { tls: Some(tls), ..self }
    }

    /// Passes allowed routes to `upstream`. It replaces [`forward_auth`](Self::forward_auth).
    pub fn upstream(self, upstream: Upstream) -> Self {
        Self { role: Role::ReverseProxy(Box::new(upstream)), ..self }
    }

    /// Answers the checks of `proxy`, and the flows that it passes on. It replaces [`upstream`](Self::upstream).
    pub fn forward_auth(self, proxy: Proxy) -> Self {
        Self { role: Role::ForwardAuth(proxy), ..self }
    }

    /// Whose `X-Forwarded-For` to believe, and who may ask under forward-auth. By default that is loopback under
    /// forward-auth, and otherwise nobody.
    pub fn trusted_proxies(self, proxies: TrustedProxies) -> Self {
        Self { trusted: proxies, ..self }
    }

    /// Serves health, readiness, metrics and the decision API, in plain HTTP, to whoever can reach `listener`.
    pub fn private_listener(self, listener: TcpListener) -> Self {
        Self { private: Some(listener), ..self }
    }

    /// Writes a line of JSON for each decision, from a thread of its own.
    pub fn decision_log(self, sink: impl Write + Send + 'static) -> Self {
        Self { log: Some(Box::new(sink)), ..self }
    }

    /// Serves, and keeps the engine up, until `shutdown` completes. Then it stops listening and lets requests under
    /// way end, for [`Limits::shutdown_grace`] at most.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        let Self { engines, listener, limits, tls, role, mut trusted, private, log } = self;
        if matches!(role, Role::ForwardAuth(_)) && trusted.is_empty() {
            trusted = TrustedProxies::loopback();
        }
        let (phase, phases) = watch::channel(Phase::Serving);
        let vacancies = Arc::new(Semaphore::new(limits.connections as usize));
        let private_vacancies = Arc::new(Semaphore::new(PRIVATE_CONNECTIONS));
        let (log, metrics) = (log.map(DecisionLog::start), private.is_some().then(Metrics::default));
        let gateway = Gateway {
            engines: engines.clone(),
            limits,
            role,
            trusted,
            observers: Observers { log, metrics, alerts: Alerts::default() },
            phases: phases.clone(),
        };
        let gateway = Arc::new(gateway);

        let public = Listener {
            handler: Arc::clone(&gateway),
            limits,
            tls,
            vacancies: Arc::clone(&vacancies),
            phases: phases.clone(),
        };
        let serve_private = async {
            let Some(socket) = private else { return std::future::pending().await };
            let handler = Arc::new(Private { gateway: Arc::clone(&gateway), public_vacancies: Arc::clone(&vacancies) });
            let vacancies = Arc::clone(&private_vacancies);
            Listener { handler, limits, tls: None, vacancies, phases }.accept(socket).await
        };
        let serve_public = async {
            tokio::select! { never = public.accept(listener) => match never {}, () = shutdown => {} }
            phase.send_replace(Phase::Draining);
            let drained = async {
                drop(vacancies.acquire_many(limits.connections).await);
                drop(private_vacancies.acquire_many(PRIVATE_CONNECTIONS as u32).await);
            };
            if tokio::time::timeout(limits.shutdown_grace, drained).await.is_err() {
                tracing::warn!("closing connections that outlasted the shutdown's grace");
            }
        };
        tokio::select! {
            never = serve_private => match never {},
            never = engines.upkeep() => match never {},
            () = serve_public => {}
        }
        phase.send_replace(Phase::Stopped);
        if let Some(log) = &gateway.observers.log {
            log.finish().await;
        }
    }
}
