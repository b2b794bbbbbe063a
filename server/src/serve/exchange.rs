//! A request on its way through warp.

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

use crate::settle::internal_error;

/// Answers the requests of one listener.
pub(super) trait Handler: Send + Sync + 'static {
    fn handle(&self, exchange: Exchange) -> impl Future<Output = Response> + Send;
}

/// How a request came.
pub(super) struct Arrival {
    pub peer: IpAddr,
    /// The connection is one too many, and is open only to be told so.
    pub is_surplus: bool,
    pub uri: Uri,
    pub upgrade: Option<OnUpgrade>,
    body_length: Option<u64>,
}

impl Arrival {
    /// The path and query as they were sent.
    pub(super) fn target(&self) -> &str {
        self.uri.path_and_query().map_or("", |target| target.as_str())
    }
}

pub(super) struct Exchange {
    pub arrival: Arrival,
    pub method: Method,
    pub headers: HeaderMap,
    pub body: RequestBody,
}

type Chunks = Pin<Box<dyn Stream<Item = Result<Bytes, warp::Error>> + Send>>;

/// A request's data, without its trailers.
pub(super) struct RequestBody {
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

/// One connection's handler, and the head of the request that it is on. HTTP/1.1 has one at a time.
///
/// warp's filters give out only copies of a head, and copying one costs about half as much as deciding on it.
struct Conversation<H> {
    handler: Arc<H>,
    head: Mutex<Option<(Arrival, Method, HeaderMap)>>,
}

/// The warp service that gives `handler` each request of one connection.
pub(super) fn service<H: Handler>(
    handler: Arc<H>,
    peer: IpAddr,
    is_surplus: bool,
) -> impl hyper::service::Service<http::Request<Incoming>, Response = Response, Error = Infallible, Future: Send> + Send
{
    let conversation = Arc::new(Conversation { handler, head: Mutex::new(None) });
    let shared = Arc::clone(&conversation);
    let warp = RefCell::new(warp::service(warp::body::stream().then(move |chunks| {
        let conversation = Arc::clone(&shared);
        // Boxed, or each of warp's combinators would copy the whole state of a decision.
        Box::pin(async move {
            let Some((arrival, method, headers)) = conversation.head.lock().take() else {
                return internal_error("a request lost its head").into_response();
            };
            let body = RequestBody::new(chunks, arrival.body_length);
            conversation.handler.handle(Exchange { arrival, method, headers, body }).await
        })
    })));
    hyper::service::service_fn(move |mut request: http::Request<Incoming>| {
        let (uri, body_length) = (take(request.uri_mut()), request.body().size_hint().exact());
        let arrival = Arrival { peer, is_surplus, uri, upgrade: request.extensions_mut().remove(), body_length };
        *conversation.head.lock() = Some((arrival, take(request.method_mut()), take(request.headers_mut())));
        warp.borrow_mut().call(request)
    })
}
