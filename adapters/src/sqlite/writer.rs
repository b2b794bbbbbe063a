//! The single thread that performs all of `SqliteStore`'s writes. It uses group commit: changes
//! that are queued at the same time share one SQLite transaction, and therefore one fsync.

use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::thread::{self, JoinHandle};
use std::time::Instant;
use std::{io, iter};

use rusqlite::{Connection, Transaction, TransactionBehavior};
use tokio::sync::oneshot;
use wicketgate_engine::ports::Outage;

use super::{CALL_TIMEOUT, outage};

const MAX_QUEUED: usize = 4096;
const MAX_BATCH: usize = 256;

/// The writer's queue and thread. The option is `None` only while the writer is being dropped.
pub(super) struct Writer(Option<(SyncSender<Job>, JoinHandle<()>)>);

/// One queued change.
struct Job {
    change: Change,
    deadline: Instant,
    /// Receives the outcome of the whole transaction. The change's own result is valid only if that
    /// transaction committed.
    batch_outcome: oneshot::Sender<Result<(), Outage>>,
}

type Change = Box<dyn FnMut(&mut Transaction<'_>) -> rusqlite::Result<()> + Send>;

impl Writer {
    pub(super) fn start(connection: Connection) -> io::Result<Self> {
        let (queue, jobs) = mpsc::sync_channel(MAX_QUEUED);
        let thread =
            thread::Builder::new().name("sqlite-writer".into()).spawn(move || run_writer(connection, &jobs))?;
        Ok(Self(Some((queue, thread))))
    }

    /// Queues `change`, and returns its result once the transaction that ran it is on disk.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        change: impl Fn(&mut Transaction<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Outage> {
        let stopped = || outage("the writer has stopped");
        let (result_sender, result) = mpsc::channel();
        let (batch_outcome, batch_finished) = oneshot::channel();
        let change: Change =
            Box::new(move |transaction| change(transaction).map(|value| drop(result_sender.send(value))));
        let (queue, _) = self.0.as_ref().ok_or_else(stopped)?;
        queue.try_send(Job { change, deadline: Instant::now() + CALL_TIMEOUT, batch_outcome }).map_err(|error| {
            match error {
                TrySendError::Full(_) => outage(format!("{MAX_QUEUED} commits are already waiting")),
                TrySendError::Disconnected(_) => stopped(),
            }
        })?;
        batch_finished.await.map_err(|_| stopped())??;
        result.try_recv().map_err(|_| outage("the commit waited too long for its turn"))
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if let Some((queue, thread)) = self.0.take() {
            drop(queue);
            let _ = thread.join();
        }
    }
}

/// The thread's loop: takes the queued jobs in batches until the queue is closed.
fn run_writer(mut connection: Connection, jobs: &Receiver<Job>) {
    while let Ok(first) = jobs.recv() {
        let mut batch: Vec<Job> = iter::once(first).chain(jobs.try_iter()).take(MAX_BATCH).collect();
        let outcome = write_batch(&mut connection, &mut batch).map_err(outage);
        for job in batch {
            let _ = job.batch_outcome.send(outcome.clone());
        }
    }
}

/// Runs a batch in one transaction. Any error fails the whole batch, because SQLite may roll back
/// the transaction by itself when the disk is full or failing.
fn write_batch(connection: &mut Connection, batch: &mut [Job]) -> rusqlite::Result<()> {
    // A caller whose deadline has passed has already been told of an outage, so its change is
    // skipped.
    let is_within_deadline = |job: &Job| Instant::now() < job.deadline;
    if !batch.iter().any(is_within_deadline) {
        return Ok(());
    }
    let mut transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    for job in batch.iter_mut().filter(|job| is_within_deadline(job)) {
        (job.change)(&mut transaction)?;
    }
    transaction.commit()
}
