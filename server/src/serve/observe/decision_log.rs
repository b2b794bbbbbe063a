//! The decision log: one line of JSON for each decision. Request threads append to a bounded queue
//! and a separate thread writes it out, so that a slow disk or pipe never delays a request.

use std::cell::RefCell;
use std::io::{self, Write};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use serde::Serialize;
use tokio::sync::Notify;
use wicketgate_engine::{Decision, Request};

/// When the queue holds this much, further lines are dropped and counted as lost.
const MAX_QUEUED_BYTES: usize = 4 << 20;
/// The client chooses the path and the method, so both are truncated to bound a line's size.
const MAX_PATH_BYTES: usize = 1024;
const MAX_METHOD_BYTES: usize = 32;
const WRITE_EVERY: Duration = Duration::from_millis(50);
const FINISH_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct DecisionLog(Arc<Shared>);

/// The state that the request threads share with the writer thread.
#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    /// Wakes the writer early when the log closes.
    closing: Condvar,
    /// Signalled when the writer has written its last batch.
    finished: Notify,
    lost: AtomicU64,
}

#[derive(Default)]
struct Queue {
    lines: Vec<u8>,
    is_closed: bool,
}

/// One line of the log. The query and the headers are left out, because they may hold credentials.
#[derive(Serialize)]
struct Record<'a> {
    time: std::fmt::Arguments<'a>,
    id: &'a str,
    method: &'a str,
    path: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    ip: Option<IpAddr>,
    #[serde(flatten)]
    decision: &'a Decision<'a>,
}

fn truncate(text: &str, max_bytes: usize) -> &str {
    text.get(..text.floor_char_boundary(max_bytes)).unwrap_or_default()
}

impl DecisionLog {
    /// Starts the writer thread.
    pub(crate) fn start(sink: Box<dyn Write + Send>) -> Self {
        let shared = Arc::new(Shared::default());
        let writer = Arc::clone(&shared);
        if let Err(error) = std::thread::Builder::new().name("decision-log".into()).spawn(move || writer.drain(sink)) {
            tracing::error!("the decision log cannot start: {error}");
        }
        Self(shared)
    }

    /// Queues the line for one decision.
    pub(crate) fn write(&self, id: &str, ip: Option<IpAddr>, request: &Request<'_>, decision: &Decision<'_>) {
        thread_local!(static LINE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        let (method, path) =
            (truncate(request.method().as_str(), MAX_METHOD_BYTES), truncate(request.path(), MAX_PATH_BYTES));
        let now = jiff::Timestamp::now();
        LINE.with_borrow_mut(|line| {
            line.clear();
            let record = Record { time: format_args!("{now:.3}"), id, method, path, ip, decision };
            let is_serialized = serde_json::to_writer(&mut *line, &record).is_ok();
            line.push(b'\n');
            let mut queue = self.0.queue.lock();
            if is_serialized && queue.lines.len() + line.len() <= MAX_QUEUED_BYTES {
                queue.lines.extend_from_slice(line);
            } else {
                self.0.lost.fetch_add(1, Ordering::Relaxed);
            }
        });
    }

    /// How many lines were dropped, or failed to be written.
    pub(crate) fn lost(&self) -> u64 {
        self.0.lost.load(Ordering::Relaxed)
    }

    /// Writes the queued lines and ends the writer thread, waiting [`FINISH_TIMEOUT`] at most.
    pub(crate) async fn finish(&self) {
        self.close();
        if tokio::time::timeout(FINISH_TIMEOUT, self.0.finished.notified()).await.is_err() {
            tracing::warn!("the last lines of the decision log were not written");
        }
    }

    fn close(&self) {
        self.0.queue.lock().is_closed = true;
        self.0.closing.notify_one();
    }
}

impl Drop for DecisionLog {
    fn drop(&mut self) {
        self.close();
    }
}

impl Shared {
    /// The writer thread's loop. A loss of lines is reported when it begins, and when its cause
    /// changes.
    fn drain(&self, sink: Box<dyn Write + Send>) {
        let mut sink = LineSink { sink, is_mid_line: false };
        let (mut batch, mut is_closed, mut reported_cause, mut lost_before) = (Vec::new(), false, None, 0);
        while !is_closed {
            {
                let mut queue = self.queue.lock();
                if !queue.is_closed {
                    self.closing.wait_for(&mut queue, WRITE_EVERY);
                }
                std::mem::swap(&mut queue.lines, &mut batch);
                is_closed = queue.is_closed;
            }
            if batch.is_empty() {
                continue;
            }
            let mut unwritten = batch.as_slice();
            let failure = sink.write_lines(&mut unwritten).err();
            self.lost.fetch_add(unwritten.iter().filter(|byte| **byte == b'\n').count() as u64, Ordering::Relaxed);
            let lost = self.lost.load(Ordering::Relaxed);
            let cause = (lost > lost_before)
                .then(|| failure.map_or_else(|| "its reader is too slow".to_owned(), |error| error.to_string()));
            if let Some(cause) = cause.as_ref().filter(|_| cause != reported_cause) {
                tracing::error!("the decision log is losing lines: {cause}");
            }
            (reported_cause, lost_before) = (cause, lost);
            batch.clear();
        }
        drop(sink);
        self.finished.notify_one();
    }
}

/// The log's destination. A write can fail in the middle of a line, as when a disk fills up. That
/// line is then ended before the next one, so that a reader loses only the torn line.
struct LineSink {
    sink: Box<dyn Write + Send>,
    is_mid_line: bool,
}

impl LineSink {
    /// Writes whole lines. After an error, `lines` holds those that may not have been written.
    fn write_lines(&mut self, lines: &mut &[u8]) -> io::Result<()> {
        if self.is_mid_line {
            self.sink.write_all(b"\n")?;
            self.is_mid_line = false;
        }
        let batch = *lines;
        while !lines.is_empty() {
            let (written, rest) = match self.sink.write(lines) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => lines.split_at(count.min(lines.len())),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            (self.is_mid_line, *lines) = (!written.ends_with(b"\n"), rest);
        }
        self.sink.flush().inspect_err(|_| *lines = batch)
    }
}
