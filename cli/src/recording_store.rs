//! A wrapper around a store that records which rows were written. `admin` uses it to learn whether
//! a step changed anything, and `--dev` uses it to collect the sandbox's rows.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Commit, Outage, Query, Row, RowKey, Store, Write, async_trait};

pub(crate) struct RecordingStore {
    inner: Arc<dyn Store>,
    changed: Mutex<BTreeSet<RowKey>>,
}

impl RecordingStore {
    pub(crate) fn new(inner: Arc<dyn Store>) -> Arc<Self> {
        Arc::new(Self { inner, changed: Mutex::default() })
    }

    /// The rows that any commit tried to write or delete, whether or not that commit succeeded.
    pub(crate) fn changed(&self) -> BTreeSet<RowKey> {
        self.changed.lock().clone()
    }
}

#[async_trait]
impl Store for RecordingStore {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        self.inner.get(key).await
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        self.inner.list(query).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage> {
        let changes = writes.iter().filter(|write| !matches!(write, Write::Check { .. } | Write::CheckAbsent { .. }));
        self.changed.lock().extend(changes.map(|write| write.key().clone()));
        self.inner.commit(writes).await
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        self.inner.sweep(now).await
    }
}
