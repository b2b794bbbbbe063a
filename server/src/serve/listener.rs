//! Accepts connections and serves HTTP/1.1 on them. This file enforces the connection limit, the
//! header limits and graceful shutdown, for both the public and the private listener.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::Service;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::request::{Handler, connection_service};
use super::socket::Socket;
use super::{Limits, Tls};

/// How many connections over the limit may wait for their 503. Further ones are closed at once.
const MAX_OVER_CAPACITY_CONNECTIONS: usize = 64;
const OVER_CAPACITY_TIMEOUT: Duration = Duration::from_secs(1);
/// The smallest read buffer that hyper accepts without panicking.
const MIN_HEAD_BYTES: usize = 8192;
/// Caps configured timeouts, because adding a huge duration to an `Instant` panics.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The server's progress towards shutdown, which every connection watches.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Serving,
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
    pub phases: watch::Receiver<Phase>,
}

/// What is known about a connection before its first request.
#[derive(Clone, Copy)]
struct NewConnection {
    peer: IpAddr,
    over_capacity: bool,
    /// When to close the connection if no request has arrived. Without this, silent clients could
    /// hold every permit (a slowloris attack).
    first_head_deadline: Instant,
}

impl<H: Handler> Listener<H> {
    /// Accepts connections until the future is dropped, and spawns a task for each.
    pub(crate) async fn accept(self, socket: TcpListener) -> Infallible {
        let (this, overflow_permits) = (Arc::new(self), Arc::new(Semaphore::new(MAX_OVER_CAPACITY_CONNECTIONS)));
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
            let regular_permit = Arc::clone(&this.connection_permits).try_acquire_owned();
            let over_capacity = regular_permit.is_err();
            let Ok(permit) = regular_permit.or_else(|_| Arc::clone(&overflow_permits).try_acquire_owned()) else {
                continue;
            };
            let head_timeout =
                if over_capacity { OVER_CAPACITY_TIMEOUT } else { this.limits.head_timeout.min(LONGEST_TIMEOUT) };
            let accepted = NewConnection {
                peer: peer.ip().to_canonical(),
                over_capacity,
                first_head_deadline: Instant::now() + head_timeout,
            };
            let (this, socket) = (Arc::clone(&this), Socket::new(stream, permit, this.limits.body_timeout));
            match this.tls.clone() {
                None => tokio::spawn(this.serve_connection(socket, accepted)),
                Some(Tls(acceptor)) => tokio::spawn(async move {
                    if let Ok(Ok(stream)) = timeout_at(accepted.first_head_deadline, acceptor.accept(socket)).await {
                        this.serve_connection(stream, accepted).await;
                    }
                }),
            };
        }
    }

    /// Serves one connection until it closes, times out, or the server shuts down.
    async fn serve_connection(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        accepted: NewConnection,
    ) {
        let (has_sent_request, mut phases) = (AtomicBool::new(false), self.phases.clone());
        let warp = connection_service(Arc::clone(&self.handler), accepted.peer, accepted.over_capacity);
        let has_sent_request = &has_sent_request;
        let service = hyper::service::service_fn(move |request| {
            has_sent_request.store(true, Ordering::Relaxed);
            warp.call(request)
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(self.limits.idle_timeout.min(LONGEST_TIMEOUT))
            .max_buf_size(self.limits.head_bytes.max(MIN_HEAD_BYTES))
            .max_header_size(self.limits.head_bytes.max(MIN_HEAD_BYTES))
            .keep_alive(!accepted.over_capacity)
            .serve_connection(TokioIo::new(stream), service);
        let mut connection = pin!(connection.with_upgrades());
        let first_head_timeout = async {
            sleep_until(accepted.first_head_deadline).await;
            if has_sent_request.load(Ordering::Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        // A connection's error is ignored: the client caused it, and hyper has already responded if
        // it could.
        tokio::select! {
            biased;
            _ = &mut connection => return,
            () = first_head_timeout => return,
            () = reached(&mut phases, Phase::Draining) => {}
        }
        // A client that has just connected is about to send a request, and would see a close as a
        // failure. Give it a moment before shutting down.
        if !has_sent_request.load(Ordering::Relaxed) && timeout(OVER_CAPACITY_TIMEOUT, &mut connection).await.is_ok() {
            return;
        }
        connection.as_mut().graceful_shutdown();
        tokio::select! { _ = connection => {}, () = reached(&mut phases, Phase::Stopped) => {} }
    }
}
