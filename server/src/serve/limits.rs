//! The server's size limits and timeouts, which bound the resources that a client can hold. These
//! are separate from a policy's rate limits.

use std::time::Duration;

/// The smallest read buffer that hyper accepts without panicking.
const MIN_HEAD_BYTES: usize = 8192;
/// Caps configured timeouts, because adding a huge duration to an `Instant` panics.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The size limits and timeouts of a [`Server`](crate::Server). Start from `Limits::default()` and
/// change the fields that you need.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The most open connections, WebSockets included. Further ones get 503. An HTTP/2 connection
    /// counts once for each request in progress on it. The last tenth is kept for trusted proxies
    /// and for addresses that hold few connections. Default: 4,096.
    pub connections: u32,
    /// The largest size of the request line and headers together. A larger request gets 431. Values
    /// below 8,192 count as 8,192. Default: 32 KiB.
    pub head_bytes: usize,
    /// The largest request body that the reverse proxy forwards. A larger one gets 413. Default:
    /// 100 MiB.
    pub upstream_body_bytes: u64,
    /// The time allowed from connecting to the end of the first request's headers, including the
    /// TLS handshake. Default: 10 s.
    pub head_timeout: Duration,
    /// The time allowed from a response to the end of the next request's headers. Default: 75 s.
    pub idle_timeout: Duration,
    /// The time allowed for the whole of a body that the engine reads. This is also the longest
    /// that a client may pause while it sends any other body or reads a response. Default: 30 s.
    pub body_timeout: Duration,
    /// The time allowed for the upstream to accept more of a request or to begin its response.
    /// Default: 60 s.
    pub upstream_timeout: Duration,
    /// How often the reverse proxy checks that a request in progress, such as a WebSocket or a
    /// stream, is still allowed, and ends it if not. Default: never.
    pub recheck_interval: Option<Duration>,
    /// How long the server goes on serving at shutdown, with `/readyz` failing, before it stops
    /// listening. This gives a load balancer time to send traffic elsewhere. Default: none.
    pub shutdown_delay: Duration,
    /// The time allowed at shutdown for requests in progress to finish. Default: 20 s.
    pub shutdown_grace: Duration,
}

impl Limits {
    /// The same limits, within the ranges that hyper and the clock can take.
    pub(super) fn clamped(self) -> Self {
        Self {
            head_bytes: self.head_bytes.max(MIN_HEAD_BYTES),
            head_timeout: self.head_timeout.min(LONGEST_TIMEOUT),
            idle_timeout: self.idle_timeout.min(LONGEST_TIMEOUT),
            body_timeout: self.body_timeout.min(LONGEST_TIMEOUT),
            ..self
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 4096,
            head_bytes: 32 << 10,
            upstream_body_bytes: 100 << 20,
            head_timeout: Duration::from_secs(10),
            // Load balancers commonly keep an idle connection for 60 s. Waiting longer lets them
            // close it first, so that they never send a request on a connection that is closing.
            idle_timeout: Duration::from_secs(75),
            body_timeout: crate::body::BODY_TIMEOUT,
            upstream_timeout: Duration::from_secs(60),
            recheck_interval: None,
            shutdown_delay: Duration::ZERO,
            shutdown_grace: Duration::from_secs(20),
        }
    }
}
