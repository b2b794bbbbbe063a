//! Carries each request from hyper, through warp, to a listener's [`Handler`].
//!
//! Only the body goes through warp's filters. The method, target and headers bypass them in a
//! per-connection [`RequestSlot`], which avoids copying them.

use std::cell::RefCell;
use std::convert::Infallible;
use std::mem::take;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::{Buf, Bytes};
use futures_util::{Stream, TryStreamExt};
use http::{HeaderMap, Method, Uri};
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use parking_lot::Mutex;
use tower_service::Service;
use warp::reply::Response;
use warp::{Filter, Reply};

use crate::authorize::internal_error;

/// The explanation for a 503 on a connection over the limit.
pub(crate) const OVER_CAPACITY: &str = "too many connections are open";

/// Responds to the requests of one listener.
pub(crate) trait Handler: Send + Sync + 'static {
    fn handle(&self, incoming: IncomingRequest) -> impl Future<Output = Response> + Send;
}

/// What the connection and the request line say about a request.
pub(crate) struct ConnectionInfo {
    /// The other end of the TCP connection, which may be a proxy.
    pub peer: IpAddr,
    /// The connection is over the limit, and was accepted only to be sent a 503.
    pub over_capacity: bool,
    pub uri: Uri,
    /// hyper's handle for taking over the connection, if the request asks for an upgrade.
    pub upgrade: Option<OnUpgrade>,
    /// The body's length according to its framing, or `None` if it is chunked.
    body_length: Option<u64>,
}

impl ConnectionInfo {
    /// The path and query as they were sent.
    pub(crate) fn target(&self) -> &str {
        self.uri.path_and_query().map_or("", |target| target.as_str())
    }
}

/// A request as a [`Handler`] receives it.
pub(crate) struct IncomingRequest {
    pub connection: ConnectionInfo,
    pub method: Method,
    pub headers: HeaderMap,
    pub body: RequestBody,
}

type Chunks = Pin<Box<dyn Stream<Item = Result<Bytes, warp::Error>> + Send>>;

/// A request body without its trailers, which a client could use to forge an identity header.
pub(crate) struct RequestBody {
    /// `None` for an empty body, so that the usual request allocates nothing here.
    chunks: Option<Chunks>,
    declared_length: Option<u64>,
}

impl RequestBody {
    fn new(
        chunks: impl Stream<Item = Result<impl Buf, warp::Error>> + Send + 'static,
        declared_length: Option<u64>,
    ) -> Self {
        let boxed = || Box::pin(chunks.map_ok(|mut chunk| chunk.copy_to_bytes(chunk.remaining()))) as Chunks;
        Self { chunks: (declared_length != Some(0)).then(boxed), declared_length }
    }
}

impl From<Bytes> for RequestBody {
    fn from(whole: Bytes) -> Self {
        let length = whole.len() as u64;
        Self::new(futures_util::stream::iter([Ok(whole)]), Some(length))
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = warp::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, warp::Error>>> {
        self.chunks.as_mut().map_or(Poll::Ready(None), |chunks| chunks.as_mut().poll_next(context).map_ok(Frame::data))
    }

    fn is_end_stream(&self) -> bool {
        self.chunks.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.declared_length.map(SizeHint::with_exact).unwrap_or_default()
    }
}

/// One connection's handler, and the head of the request that the connection is serving.
///
/// warp's filters yield only copies of a head, and a copy costs about half as much as a decision.
/// The slot is correct only because HTTP/1.1 serves one request at a time. Under HTTP/2, one stream
/// could be authorized with another stream's headers.
struct RequestSlot<H> {
    handler: Arc<H>,
    head: Mutex<Option<(ConnectionInfo, Method, HeaderMap)>>,
}

/// Builds the hyper service for one connection, which gives each of its requests to `handler`.
pub(crate) fn connection_service<H: Handler>(
    handler: Arc<H>,
    peer: IpAddr,
    over_capacity: bool,
) -> impl hyper::service::Service<http::Request<Incoming>, Response = Response, Error = Infallible, Future: Send> + Send
{
    let slot = Arc::new(RequestSlot { handler, head: Mutex::new(None) });
    let shared = Arc::clone(&slot);
    let warp = RefCell::new(warp::service(warp::body::stream().then(move |chunks| {
        let slot = Arc::clone(&shared);
        // Boxed, or each of warp's combinators would copy the whole state of a decision.
        Box::pin(async move {
            let Some((connection, method, headers)) = slot.head.lock().take() else {
                return internal_error("a request lost its head").into_response();
            };
            let body = RequestBody::new(chunks, connection.body_length);
            slot.handler.handle(IncomingRequest { connection, method, headers, body }).await
        })
    })));
    hyper::service::service_fn(move |mut request: http::Request<Incoming>| {
        let (uri, body_length) = (take(request.uri_mut()), request.body().size_hint().exact());
        let connection =
            ConnectionInfo { peer, over_capacity, uri, upgrade: request.extensions_mut().remove(), body_length };
        *slot.head.lock() = Some((connection, take(request.method_mut()), take(request.headers_mut())));
        warp.borrow_mut().call(request)
    })
}
