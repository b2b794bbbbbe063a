//! Lets a handler's response have a body with trailers, which gRPC needs and warp's body cannot
//! carry. Such a body passes through warp in the response's extensions.

use std::error::Error;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use http_body_util::combinators::UnsyncBoxBody;
use parking_lot::Mutex;
use warp::reply::Response;

type Frames = UnsyncBoxBody<Bytes, io::Error>;

/// An extension must be `Clone` and `Sync`, and a body is neither.
#[derive(Clone)]
struct Attached(Arc<Mutex<Frames>>);

/// Turns a response with any body into one that a handler or a warp filter can return. An HTTP/2
/// client receives the body's trailers.
pub(crate) fn with_trailers<B>(response: http::Response<B>) -> Response
where
    B: Body<Data = Bytes, Error: Error + Send + Sync + 'static> + Send + 'static,
{
    let (mut head, body) = response.into_parts();
    if !body.is_end_stream() {
        head.extensions.insert(Attached(Arc::new(Mutex::new(body.map_err(io::Error::other).boxed_unsync()))));
    }
    Response::from_parts(head, Default::default())
}

/// Returns the response that hyper sends, with the body that [`with_trailers`] attached, if any.
pub(super) fn for_hyper(
    mut response: Response,
) -> http::Response<impl Body<Data = Bytes, Error = io::Error> + Send + Unpin> {
    let attached = response.extensions_mut().remove::<Attached>();
    response.map(|body| match attached {
        Some(Attached(frames)) => ResponseBody::Attached(std::mem::take(&mut *frames.lock())),
        None => ResponseBody::Warp(body),
    })
}

enum ResponseBody<W> {
    Warp(W),
    Attached(Frames),
}

impl<W: Body<Data = Bytes, Error = warp::Error> + Unpin> Body for ResponseBody<W> {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Self::Warp(body) => Pin::new(body).poll_frame(context).map_err(io::Error::other),
            Self::Attached(body) => Pin::new(body).poll_frame(context),
        }
    }

    /// A gRPC error is one HEADERS frame that ends the stream. If this were always false, an empty
    /// DATA frame would follow, and the client would report missing trailers.
    fn is_end_stream(&self) -> bool {
        match self {
            Self::Warp(body) => body.is_end_stream(),
            Self::Attached(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Warp(body) => body.size_hint(),
            Self::Attached(body) => body.size_hint(),
        }
    }
}
