//! The pool of connections that serves `SqliteStore`'s reads. SQLite calls block, so each query
//! runs on one of Tokio's blocking threads.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::Connection;
use tokio::sync::Semaphore;
use wicketgate_engine::ports::Outage;

use super::{file, outage};

const CONNECTIONS: usize = 4;

/// The read connections. The semaphore has one permit for each connection, so a task that holds a
/// permit always finds an unlocked connection.
pub(super) struct Readers {
    connections: Arc<[Mutex<Connection>]>,
    permits: Arc<Semaphore>,
}

impl Readers {
    pub(super) fn open(path: &Path) -> rusqlite::Result<Self> {
        let connections = (0..CONNECTIONS).map(|_| file::connect(path).map(Mutex::new)).collect::<Result<_, _>>()?;
        Ok(Self { connections, permits: Arc::new(Semaphore::new(CONNECTIONS)) })
    }

    /// Waits for a free connection and runs `query` on it.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Outage> {
        let permit = Arc::clone(&self.permits).acquire_owned().await.map_err(outage)?;
        let connections = Arc::clone(&self.connections);
        let task = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            // While this scan runs, other tasks may release a connection that it has passed and
            // take the one ahead of it. The scan therefore repeats until it gets a lock.
            let connection = connections.iter().cycle().find_map(Mutex::try_lock);
            let connection = connection.ok_or_else(|| outage("no connection is open"))?;
            query(&connection).map_err(outage)
        });
        task.await.map_err(outage)?
    }
}
