//! Deletes `SqliteStore`'s expired rows. The sweep shares the one writer with requests, so it works
//! in batches that are small enough for a commit to wait behind.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use wicketgate_engine::Time;
use wicketgate_engine::ports::Outage;

use super::writer::Writer;
use super::{statements, with_timeout};

/// How many rows a batch removes from an idle store. Each may be on pages of its own.
const MIN_BATCH: u64 = 100;
/// The longest pause between two batches.
const MAX_PAUSE: Duration = Duration::from_millis(10);

/// Removes every row that expired by `now`. `rows_written` is the store's running total. A batch
/// grows by what was written since the last one, so the sweep outpaces any load.
pub(super) async fn run(writer: &Writer, rows_written: &AtomicU64, now: Time) -> Result<u64, Outage> {
    let (mut total, mut written) = (0, rows_written.load(Ordering::Relaxed));
    loop {
        let written_before = std::mem::replace(&mut written, rows_written.load(Ordering::Relaxed));
        let (batch, started) = (MIN_BATCH + written.saturating_sub(written_before), Instant::now());
        let removed = with_timeout(writer.write(move |transaction| statements::sweep(transaction, now, batch))).await?;
        total += removed;
        if removed < batch {
            return Ok(total);
        }
        // Another process polls for the write lock, and would never find it free without a pause.
        tokio::time::sleep(started.elapsed().min(MAX_PAUSE)).await;
    }
}
