//! Runs the real server on a loopback port for a conformance case, with an HTTP/1 client that sends
//! each request without normalizing it.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::{TcpListener, TcpStream};
use wicketgate_engine::Engine;
use wicketgate_server::Server;

/// Stops a broken case from hanging. The value is generous, so that a busy machine does not reach
/// it.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(120);

/// The decisions that the engine has reported since the last request began.
pub(crate) type Decisions = Arc<Mutex<Vec<Value>>>;

/// A running server, which stops when the test's runtime shuts down.
pub(crate) struct TestServer {
    address: SocketAddr,
    decisions: Decisions,
}

impl TestServer {
    pub(crate) async fn start(engine: Engine, decisions: Decisions) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(Server::new(engine, listener).run(std::future::pending()));
        Self { address, decisions }
    }

    /// Sends a request, and returns the response and the decision that produced it.
    pub(crate) async fn exchange(&self, request: Request<Bytes>) -> (Response<Bytes>, Value) {
        self.decisions.lock().clear();
        let response = tokio::time::timeout(TIMEOUT, self.send(request)).await.expect("the server did not answer");
        let decisions = std::mem::take(&mut *self.decisions.lock());
        let [decision] = decisions.try_into().expect("one decision: a case sends one request at a time");
        (response, decision)
    }

    async fn send(&self, request: Request<Bytes>) -> Response<Bytes> {
        let socket = TokioIo::new(TcpStream::connect(self.address).await.unwrap());
        let (mut sender, connection) = hyper::client::conn::http1::handshake(socket).await.unwrap();
        tokio::spawn(connection);
        let (parts, body) = sender.send_request(request.map(Full::new)).await.unwrap().into_parts();
        Response::from_parts(parts, body.collect().await.unwrap().to_bytes())
    }
}
