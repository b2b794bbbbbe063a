//! Accepts connections within the connection limit, finds out which protocol each one speaks, and
//! hands it to `http1` or `http2`. The public and the private listener both use this.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep, timeout_at};

use super::capacity::{Capacity, Permit};
use super::request::Handler;
use super::socket::{Linger, Socket};
use super::{Limits, Tls, TrustedProxies, http1, http2};

/// How many connections over the limit may wait for their 503. Further ones are closed at once.
const MAX_OVER_CAPACITY_CONNECTIONS: usize = 64;
const OVER_CAPACITY_TIMEOUT: Duration = Duration::from_secs(1);
/// At shutdown, a client that has just connected is about to send a request, and would see a close
/// as a failure. It gets this long to send it.
pub(super) const FIRST_REQUEST_GRACE: Duration = Duration::from_secs(1);

/// The server's progress towards shutdown, which every connection watches.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Serving,
    /// Readiness fails, but the server still accepts connections and keeps them open.
    Unready,
    /// The public listener is closed, and requests in progress may finish.
    Draining,
    /// The remaining connections must close.
    Stopped,
}

/// Waits until the server is in `phase` or a later one. A dropped server counts as stopped.
pub(crate) async fn reached(phases: &mut watch::Receiver<Phase>, phase: Phase) {
    phases.wait_for(|now| *now >= phase).await.ok();
}

/// The configuration of one listening socket.
pub(crate) struct Listener<H> {
    pub handler: Arc<H>,
    pub limits: Limits,
    pub tls: Option<Tls>,
    /// One permit for each connection that may still open.
    pub connection_permits: Arc<Semaphore>,
    /// The peers that stand for many clients, and so may take every permit.
    pub trusted: TrustedProxies,
    pub phases: watch::Receiver<Phase>,
}

/// A client's byte stream, with or without TLS.
pub(super) trait Transport: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Transport for T {}

/// What either protocol needs to serve one accepted connection.
pub(super) struct Connection<H> {
    pub handler: Arc<H>,
    pub limits: Limits,
    pub capacity: Arc<Capacity>,
    pub phases: watch::Receiver<Phase>,
    pub peer: IpAddr,
    /// The connection was accepted only to be sent a 503, and closes at `first_head_deadline`.
    pub over_capacity: bool,
    /// When to close the connection if no request has arrived. Without this, silent clients could
    /// hold every permit (a slowloris attack).
    pub first_head_deadline: Instant,
    pub linger: Linger,
}

impl<H: Handler> Listener<H> {
    /// Accepts connections until the future is dropped, and spawns a task for each.
    pub(crate) async fn accept(self, socket: TcpListener) -> Infallible {
        let (limits, capacity) = (self.limits.clamped(), Capacity::new(self.connection_permits, self.trusted));
        let overflow_permits = Arc::new(Semaphore::new(MAX_OVER_CAPACITY_CONNECTIONS));
        loop {
            let (stream, peer) = match socket.accept().await {
                Ok(connection) => connection,
                Err(error) if matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::ConnectionReset) => {
                    continue;
                }
                Err(error) => {
                    tracing::error!("cannot accept a connection (is `ulimit -n` too low?): {error}");
                    sleep(Duration::from_millis(250)).await;
                    continue;
                }
            };
            let peer = peer.ip().to_canonical();
            let regular_permit = capacity.try_acquire(peer);
            let over_capacity = regular_permit.is_none();
            let Some(permit) = regular_permit.or_else(|| Permit::try_from_pool(&overflow_permits)) else { continue };
            let head_timeout = if over_capacity { OVER_CAPACITY_TIMEOUT } else { limits.head_timeout };
            let socket = Socket::new(stream, permit, limits.body_timeout);
            let connection = Connection {
                handler: Arc::clone(&self.handler),
                limits,
                capacity: Arc::clone(&capacity),
                phases: self.phases.clone(),
                peer,
                over_capacity,
                first_head_deadline: Instant::now() + head_timeout,
                linger: socket.linger(),
            };
            match self.tls.clone() {
                None => tokio::spawn(connection.serve_plain(socket)),
                Some(tls) => tokio::spawn(connection.serve_tls(socket, tls)),
            };
        }
    }
}

impl<H: Handler> Connection<H> {
    /// Without TLS, a client speaks HTTP/2 by prior knowledge (RFC 9113 section 3.3).
    async fn serve_plain(mut self, mut socket: Socket) {
        if let Some(is_http2) = self.opening(socket.starts_with_http2_preface()).await {
            self.serve(socket, is_http2).await;
        }
    }

    /// With TLS, a client chooses HTTP/2 by ALPN (RFC 9113 section 3.2).
    async fn serve_tls(mut self, socket: Socket, Tls { acceptor, .. }: Tls) {
        if let Some(stream) = self.opening(acceptor.accept(socket)).await {
            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
            self.serve(stream, is_http2).await;
        }
    }

    /// Runs a step that comes before the first request. Returns `None` if the step fails or takes
    /// too long.
    async fn opening<T>(&mut self, step: impl Future<Output = std::io::Result<T>>) -> Option<T> {
        let shutdown = async {
            reached(&mut self.phases, Phase::Draining).await;
            sleep(FIRST_REQUEST_GRACE).await;
        };
        tokio::select! {
            biased;
            result = timeout_at(self.first_head_deadline, step) => result.ok()?.ok(),
            () = shutdown => None,
        }
    }

    async fn serve(self, transport: impl Transport, is_http2: bool) {
        if is_http2 {
            // Boxed, so that an HTTP/1.1 connection does not carry the larger future.
            Box::pin(http2::serve(self, transport)).await;
        } else {
            http1::serve(self, transport).await;
        }
    }
}
