//! The body of a request or reply that passes a [`Gate`](crate::Gate).

use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::{Either, Full};

/// The body that was there, or one that the gate read or wrote. A request loses its trailers.
pub struct GateBody<B> {
    source: Pin<Box<Either<B, Full<Bytes>>>>,
    keeps_trailers: bool,
}

impl<B> GateBody<B> {
    /// A trailer could pose as an identity header.
    pub(crate) fn of_request(body: B) -> Self {
        Self { source: Box::pin(Either::Left(body)), keeps_trailers: false }
    }

    pub(crate) fn of_reply(body: B) -> Self {
        Self { source: Box::pin(Either::Left(body)), keeps_trailers: true }
    }

    pub(crate) fn whole(bytes: Bytes) -> Self {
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
