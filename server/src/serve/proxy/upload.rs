//! Streams a request body from the client to the upstream, within the size limit and the timeouts,
//! and keeps the start of it for a retry. When a request stalls or fails, this file tells which side
//! is to blame: the client (4xx) or the upstream (502).

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::recheck::Denial;
use super::upstream::SharedStream;
use crate::body::{MALFORMED, RequestError, TOO_LARGE, TOO_SLOW};
use crate::serve::request::RequestBody;
use crate::serve::socket::{IdleTimeout, TimedOut};

/// A request is not retried once more than this much of its body has been read.
const MAX_KEPT_BYTES: usize = 64 << 10;

/// Which side the upload is waiting for, or how the client made it fail.
#[derive(Clone, Copy, PartialEq)]
enum State {
    AwaitingUpstream,
    AwaitingClient,
    Failed(RequestError),
}

/// The client's body, which every attempt to send the request shares.
pub(super) struct Upload(Arc<Mutex<Source>>);

struct Source {
    body: RequestBody,
    has_ended: bool,
    /// How much more the client may send.
    bytes_left: u64,
    reading: Option<IdleTimeout>,
    denial: Denial,
    /// All that has been read, or `None` if a retry is no longer possible.
    kept: Option<Vec<u8>>,
    /// The number of the only attempt that may read. hyper can still poll an earlier one.
    attempt: usize,
}

/// The body that hyper sends in one attempt. Each poll reports the [`State`] to an
/// [`UploadMonitor`].
pub(super) struct UploadAttempt {
    source: Arc<Mutex<Source>>,
    number: usize,
    /// What earlier attempts read, which this one sends first.
    replay: Bytes,
    state: watch::Sender<State>,
    _shared_stream: SharedStream,
}

/// Watches an [`UploadAttempt`] after hyper has taken ownership of it.
pub(super) struct UploadMonitor(watch::Receiver<State>);

impl Upload {
    pub(super) fn new(body: RequestBody, max_bytes: u64, max_pause: Option<Duration>, denial: Denial) -> Self {
        let (reading, kept) = (max_pause.map(IdleTimeout::new), Some(Vec::new()));
        let source = Source { body, has_ended: false, bytes_left: max_bytes, reading, denial, kept, attempt: 0 };
        Self(Arc::new(Mutex::new(source)))
    }

    /// Starts the body from its first byte. Returns `None` if that is no longer possible.
    pub(super) fn attempt(&self, shared_stream: SharedStream) -> Option<(UploadAttempt, UploadMonitor)> {
        let mut source = self.0.lock();
        let replay = Bytes::copy_from_slice(source.kept.as_ref()?);
        source.attempt += 1;
        let (state, receiver) = watch::channel(State::AwaitingUpstream);
        Some((
            UploadAttempt {
                source: Arc::clone(&self.0),
                number: source.attempt,
                replay,
                state,
                _shared_stream: shared_stream,
            },
            UploadMonitor(receiver),
        ))
    }

    pub(super) fn lift_size_limit(&self) {
        self.0.lock().bytes_left = u64::MAX;
    }
}

impl Drop for Upload {
    /// The last attempt may go on for hours, and no other can follow it.
    fn drop(&mut self) {
        self.0.lock().kept = None;
    }
}

impl Source {
    fn next(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Bytes>, RequestError>> {
        if self.has_ended {
            return Poll::Ready(Ok(None));
        }
        let polled = Pin::new(&mut self.body).poll_frame(context);
        let frame = match &mut self.reading {
            Some(timeout) => ready!(timeout.watch(polled, context)).map_err(|TimedOut| TOO_SLOW)?,
            None => ready!(polled),
        };
        let Some(data) = frame.transpose().map_err(|_| MALFORMED)?.and_then(|frame| frame.into_data().ok()) else {
            self.has_ended = true;
            return Poll::Ready(Ok(None));
        };
        self.bytes_left = self.bytes_left.checked_sub(data.len() as u64).ok_or(TOO_LARGE)?;
        match &mut self.kept {
            Some(kept) if kept.len() + data.len() <= MAX_KEPT_BYTES => kept.extend_from_slice(&data),
            kept => *kept = None,
        }
        Poll::Ready(Ok(Some(data)))
    }
}

impl Body for UploadAttempt {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Self { source, number, replay, state, .. } = self.get_mut();
        let mut source = source.lock();
        if source.attempt != *number || Pin::new(&mut source.denial).poll(context).is_ready() {
            return Poll::Ready(Some(Err(io::Error::other("the request was abandoned"))));
        }
        let next = if replay.is_empty() { source.next(context) } else { Poll::Ready(Ok(Some(std::mem::take(replay)))) };
        state.send_replace(match next {
            Poll::Pending => State::AwaitingClient,
            Poll::Ready(Ok(_)) => State::AwaitingUpstream,
            Poll::Ready(Err(error)) => {
                // A retry would send a body that lacks whatever failed, as if it were complete.
                source.kept = None;
                State::Failed(error)
            }
        });
        next.map(|next| {
            next.map(|data| data.map(Frame::data)).map_err(|error| io::Error::other(error.detail)).transpose()
        })
    }

    fn is_end_stream(&self) -> bool {
        self.source.lock().body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.source.lock().body.size_hint()
    }
}

impl UploadMonitor {
    /// Completes once the upstream has kept the request waiting for `timeout`. Time spent waiting
    /// for the client does not count.
    pub(super) async fn upstream_timed_out(&mut self, timeout: Duration) {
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
    pub(super) fn client_error(&self) -> Option<RequestError> {
        match *self.0.borrow() {
            State::Failed(error) => Some(error),
            _ => None,
        }
    }
}
