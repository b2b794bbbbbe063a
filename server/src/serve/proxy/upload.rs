//! Streams a request body from the client to the upstream, within the size limit and the timeouts.
//! When a request stalls or fails, this file tells which side is to blame: the client (4xx) or the
//! upstream (502).

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use tokio::sync::watch;

use crate::Limits;
use crate::body::{MALFORMED, RequestError, TOO_LARGE, TOO_SLOW};
use crate::serve::request::RequestBody;
use crate::serve::socket::{IdleTimeout, TimedOut};

/// Which side the upload is waiting for, or how the client made it fail.
#[derive(Clone, Copy, PartialEq)]
enum State {
    AwaitingUpstream,
    AwaitingClient,
    Failed(RequestError),
}

/// The body that hyper sends upstream. Each poll reports the [`State`] to an [`UploadMonitor`].
pub(crate) struct Upload {
    body: RequestBody,
    /// How much more the client may send.
    bytes_left: u64,
    reading: IdleTimeout,
    state: watch::Sender<State>,
}

/// Watches an [`Upload`] after hyper has taken ownership of it.
pub(crate) struct UploadMonitor(watch::Receiver<State>);

impl Upload {
    pub(crate) fn new(body: RequestBody, limits: &Limits) -> (Self, UploadMonitor) {
        let (state, receiver) = watch::channel(State::AwaitingUpstream);
        let (bytes_left, reading) = (limits.upstream_body_bytes, IdleTimeout::new(limits.body_timeout));
        (Self { body, bytes_left, reading, state }, UploadMonitor(receiver))
    }

    fn next(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Frame<Bytes>>, RequestError>> {
        let polled = Pin::new(&mut self.body).poll_frame(context);
        let frame = ready!(self.reading.watch(polled, context)).map_err(|TimedOut| TOO_SLOW)?;
        let frame = frame.transpose().map_err(|_| MALFORMED)?;
        let length = frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len);
        self.bytes_left = self.bytes_left.checked_sub(length as u64).ok_or(TOO_LARGE)?;
        Poll::Ready(Ok(frame))
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let next = self.next(context);
        self.state.send_replace(match next {
            Poll::Pending => State::AwaitingClient,
            Poll::Ready(Ok(_)) => State::AwaitingUpstream,
            Poll::Ready(Err(error)) => State::Failed(error),
        });
        next.map(|next| next.map_err(|error| io::Error::other(error.detail)).transpose())
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl UploadMonitor {
    /// Completes once the upstream has kept the request waiting for `timeout`. Time spent waiting
    /// for the client does not count.
    pub(crate) async fn upstream_timed_out(&mut self, timeout: Duration) {
        loop {
            let is_awaiting_client = *self.0.borrow_and_update() == State::AwaitingClient;
            match tokio::time::timeout(timeout, self.0.changed()).await {
                Ok(Ok(())) => {}
                Ok(Err(_upload_ended)) => return tokio::time::sleep(timeout).await,
                Err(_) if is_awaiting_client => {}
                Err(_) => return,
            }
        }
    }

    /// The client's error, if that is why the upload failed.
    pub(crate) fn client_error(&self) -> Option<RequestError> {
        match *self.0.borrow() {
            State::Failed(error) => Some(error),
            _ => None,
        }
    }
}
