//! Wraps a client's TCP stream so that it holds a connection permit and times out when the client
//! stops reading. The reverse proxy reuses the [`IdleTimeout`] for uploads.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Sleep;

/// Fails an operation that makes no progress for `limit`. No timer is allocated until the operation
/// has to wait.
pub(crate) struct IdleTimeout {
    limit: Duration,
    deadline: Option<Pin<Box<Sleep>>>,
}

/// The error of an expired [`IdleTimeout`].
pub(crate) struct TimedOut;

impl IdleTimeout {
    pub(crate) fn new(limit: Duration) -> Self {
        Self { limit, deadline: None }
    }

    /// Passes on the result of one poll. `Ready` resets the timer, and `Pending` starts or checks
    /// it.
    pub(crate) fn watch<T>(&mut self, progress: Poll<T>, context: &mut Context<'_>) -> Poll<Result<T, TimedOut>> {
        if let Poll::Ready(done) = progress {
            self.deadline = None;
            return Poll::Ready(Ok(done));
        }
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.limit)));
        deadline.as_mut().poll(context).map(|()| Err(TimedOut))
    }
}

/// A client's connection. The socket owns the permit, so that the connection still counts against
/// the limit after it becomes a WebSocket tunnel.
pub(crate) struct Socket {
    stream: TcpStream,
    writing: IdleTimeout,
    _permit: OwnedSemaphorePermit,
}

impl Socket {
    pub(crate) fn new(stream: TcpStream, permit: OwnedSemaphorePermit, write_timeout: Duration) -> Self {
        // This fails only on a socket that is already dead, which the first read reports.
        stream.set_nodelay(true).ok();
        Self { stream, writing: IdleTimeout::new(write_timeout), _permit: permit }
    }

    fn watch(&mut self, progress: Poll<io::Result<usize>>, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        self.writing.watch(progress, context).map(|done| done.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())))
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, into)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let progress = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.watch(progress, context)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let stream = Pin::new(&mut self.stream);
        let progress = match slices {
            // One slice is a response without a body, for which `send` is faster than `writev`.
            [only] => stream.poll_write(context, only),
            _ => stream.poll_write_vectored(context, slices),
        };
        self.watch(progress, context)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
