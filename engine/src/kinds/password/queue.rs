//! Runs password hashes on blocking threads, behind a bounded queue.
//!
//! Hashing is slow by design. Without these bounds, a flood of logins would stall other requests.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::Semaphore;
use wicketgate_engine::ports::Outage;

/// How many hashes may be queued or running. Further requests fail as an outage.
const MAX_WAITING: usize = 256;

/// Limits concurrent hashes, to leave a core for other requests and to bound memory (19 MiB a
/// hash).
static HASHING: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| cores.get() - 1).clamp(1, 16))
});
static WAITING: AtomicUsize = AtomicUsize::new(0);

/// A place in the hashing queue. Dropping it frees the place, even if the request is cancelled.
struct QueueSlot;

impl Drop for QueueSlot {
    fn drop(&mut self) {
        WAITING.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Runs `work` on a blocking thread once a permit is free, or inline if there is no Tokio runtime.
pub(super) async fn run_blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Outage> {
    let Ok(runtime) = tokio::runtime::Handle::try_current() else { return Ok(work()) };
    let (ahead, _waiting) = (WAITING.fetch_add(1, Ordering::Relaxed), QueueSlot);
    if ahead >= MAX_WAITING {
        return Err(Outage::new("too many passwords are waiting to be hashed"));
    }
    let permit = HASHING.acquire().await;
    // The permit moves into the task, because cancelling the request does not stop the hash.
    let result = runtime.spawn_blocking(move || (work(), permit).0).await;
    result.map_err(|_| Outage::new("hashing was interrupted"))
}
