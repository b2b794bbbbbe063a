//! Starts a server on loopback with the policy in `shop.gate`, for the other test modules.

use std::net::SocketAddr;

use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use wicketgate_engine::{Builder, Engine, Policy, Value};
use wicketgate_server::{EngineHandle, Limits, Server};

use crate::client::with_timeout;

pub(crate) const SHOP: &str = include_str!("shop.gate");
pub(crate) const KEY: &str = "0f3c9a7be1d2485f6a90c4e87b1d3f25a6c8e0b49d7f1235";
pub(crate) const ORIGIN: &str = "Origin: https://app.example.com";
/// A route whose rule needs the body: it takes only `hello`.
pub(crate) const SIGNED_ROUTE: &str =
    r#"route POST "/signed" { allow anyone when request.body_sha256 == sha256("hello") }"#;

pub(crate) fn builder(policy: &Policy) -> Builder<'_> {
    Engine::builder(policy).environment(|_| Some(KEY.to_owned())).public_url("https://api.example.com")
}

/// An engine for the shop's policy with the declarations in `more` appended.
pub(crate) fn engine(more: &str) -> Engine {
    builder(&format!("{SHOP}\n{more}").parse().unwrap()).build().unwrap()
}

/// A header line for `ann`, who may read orders.
pub(crate) async fn bearer() -> String {
    let arguments: Value = serde_json::from_value(json!({ "sub": "ann", "scopes": ["orders:read"] })).unwrap();
    let issued = engine("").run_step("issue", "staff", &arguments).await.unwrap();
    format!("Authorization: Bearer {}", issued.text("token").unwrap())
}

pub(crate) async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub(crate) fn limits(change: impl FnOnce(&mut Limits)) -> Limits {
    let mut limits = Limits::default();
    change(&mut limits);
    limits
}

pub(crate) struct RunningServer {
    pub address: SocketAddr,
    pub engines: EngineHandle,
    shutdown: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl RunningServer {
    /// Begins the shutdown, and returns a future that completes when it is over.
    pub(crate) fn stop(self) -> impl Future<Output = ()> {
        self.shutdown.send(()).unwrap();
        async { with_timeout(self.task).await.unwrap() }
    }
}

pub(crate) async fn start(configure: impl FnOnce(Server) -> Server) -> RunningServer {
    let (listener, address) = listen().await;
    let server = configure(Server::new(engine(""), listener));
    let (engines, (shutdown, stopped)) = (server.handle(), oneshot::channel());
    RunningServer { address, engines, shutdown, task: tokio::spawn(server.run(async { stopped.await.unwrap_or(()) })) }
}
