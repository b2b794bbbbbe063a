//! The loop with which the SQLite and PostgreSQL stores delete expired rows. Rows are deleted in
//! small batches so that requests can commit between one batch and the next.

use std::time::{Duration, Instant};

use wicketgate_engine::ports::Outage;

/// The most rows that one statement removes.
pub(crate) const BATCH: u16 = 1000;
/// No new batch starts after a sweep has run this long. The next sweep deletes the remaining rows.
const TIME_LIMIT: Duration = Duration::from_secs(5);

/// Calls `remove_batch` until it removes less than a full batch or [`TIME_LIMIT`] passes. Returns
/// the total number of rows removed.
pub(crate) async fn in_batches<F>(remove_batch: impl Fn() -> F) -> Result<u64, Outage>
where
    F: Future<Output = Result<u64, Outage>>,
{
    let started = Instant::now();
    let mut total = 0;
    loop {
        let removed = remove_batch().await?;
        total += removed;
        if removed < u64::from(BATCH) || started.elapsed() >= TIME_LIMIT {
            return Ok(total);
        }
    }
}
