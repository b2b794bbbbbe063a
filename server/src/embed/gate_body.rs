//! The body type of the tower layer. The layer may pass a body through or replace it with buffered
//! bytes, and a tower service needs one type for both.

use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{Either, Full};

/// The body of a request or response that passed through a [`Gate`](crate::Gate): either the
/// original stream, or bytes that the gate buffered or wrote. A request's trailers are dropped.
pub struct GateBody<B> {
    source: Pin<Box<Either<B, Full<Bytes>>>>,
    keeps_trailers: bool,
}

impl<B> GateBody<B> {
    /// Streams a request body without its trailers. Trailers arrive after reserved headers were
    /// stripped, so a client could use one to forge an identity header.
    pub(crate) fn for_request(body: B) -> Self {
        Self { source: Box::pin(Either::Left(body)), keeps_trailers: false }
    }

    /// Streams the inner service's response body, trailers included.
    pub(crate) fn for_reply(body: B) -> Self {
        Self { source: Box::pin(Either::Left(body)), keeps_trailers: true }
    }

    /// A body that is already in memory.
    pub(crate) fn buffered(bytes: Bytes) -> Self {
        Self { source: Box::pin(Either::Right(Full::new(bytes))), keeps_trailers: false }
    }
}

impl<B> fmt::Debug for GateBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GateBody").finish_non_exhaustive()
    }
}

impl<B: Body<Data = Bytes, Error: Into<Box<dyn Error + Send + Sync>>>> Body for GateBody<B> {
    type Data = Bytes;
    type Error = Box<dyn Error + Send + Sync>;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        match self.source.as_mut().poll_frame(context) {
            Poll::Ready(Some(Ok(frame))) if frame.is_trailers() && !self.keeps_trailers => Poll::Ready(None),
            other => other,
        }
    }

    fn is_end_stream(&self) -> bool {
        self.source.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.source.size_hint()
    }
}
