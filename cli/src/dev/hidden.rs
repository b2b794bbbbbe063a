//! A wrapper around a store that hides the sandbox's credentials from an engine that runs without
//! `--dev`. Nothing is deleted, so the next `serve --dev` finds the same sandbox.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Mutex, RwLock};
use tokio::sync::OnceCell;
use wicketgate_engine::ports::{Commit, Outage, Query, Row, RowKey, Store, Write, async_trait};
use wicketgate_engine::{Policy, STALENESS_BOUND, Time};

use super::sandbox::{manifest_entries, manifest_key};
use crate::storage::Storage;

/// Wraps the store so that the sandbox's principals, keys and codes are not there.
pub(crate) fn hide_sandbox(policy: &Policy, storage: Storage) -> Storage {
    let store = WithoutSandbox {
        inner: storage.store,
        manifest: manifest_key(policy),
        hidden: RwLock::default(),
        reading: Mutex::default(),
    };
    Storage { store: Arc::new(store), counters: storage.counters }
}

/// Whether the sandbox's rows in this table are hidden. Keys and codes can exist without a
/// principal. Every other stored credential ends with its principal. Accounts stay, because real
/// records may have been made under them.
fn holds_credentials(table: &str) -> bool {
    matches!(table.split('/').next(), Some("principal" | "api_key" | "api_key_digest" | "code"))
}

type Keys = Arc<BTreeSet<RowKey>>;
/// One read of the manifest, with the time at which it began.
type Reading = Arc<OnceCell<Result<(Keys, Instant), Outage>>>;

struct WithoutSandbox {
    inner: Arc<dyn Store>,
    manifest: RowKey,
    /// The rows to hide, and when the manifest was read.
    hidden: RwLock<Option<(Keys, Instant)>>,
    /// The latest read. Every tenant's requests need the manifest, so concurrent ones share a read.
    reading: Mutex<Reading>,
}

impl WithoutSandbox {
    /// The rows to hide. Another process may install a sandbox at any time, so the manifest is
    /// trusted only as long as any other record is.
    async fn hidden(&self) -> Result<Keys, Outage> {
        let known = self.hidden.read().clone();
        if let Some((keys, _)) = known.filter(|(_, read_at)| read_at.elapsed() < STALENESS_BOUND) {
            return Ok(keys);
        }
        let asked_at = Instant::now();
        loop {
            let (keys, read_at) = self.current_reading().get_or_init(|| self.read_manifest()).await.clone()?;
            if asked_at.saturating_duration_since(read_at) < STALENESS_BOUND {
                return Ok(keys);
            }
        }
    }

    /// The read that is under way, or else a new one.
    fn current_reading(&self) -> Reading {
        let mut reading = self.reading.lock();
        if reading.initialized() {
            *reading = Reading::default();
        }
        reading.clone()
    }

    async fn read_manifest(&self) -> Result<(Keys, Instant), Outage> {
        let (read_at, manifest) = (Instant::now(), self.inner.get(&self.manifest).await?);
        let entries = manifest.iter().flat_map(manifest_entries).filter(|(table, _)| holds_credentials(table));
        let keys: Keys = Arc::new(entries.map(|(table, id)| RowKey::new(&self.manifest.policy, table, id)).collect());
        *self.hidden.write() = Some((keys.clone(), read_at));
        Ok((keys, read_at))
    }
}

#[async_trait]
impl Store for WithoutSandbox {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        if holds_credentials(&key.table) && self.hidden().await?.contains(key) {
            return Ok(None);
        }
        self.inner.get(key).await
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        if !holds_credentials(query.table) {
            return self.inner.list(query).await;
        }
        let hidden = self.hidden().await?;
        // Ask for as many more rows as could be dropped, since a short page means the end of a list.
        let spare = hidden.iter().filter(|key| key.table == query.table).count();
        let mut wider = query;
        wider.limit = query.limit.saturating_add(spare.try_into().unwrap_or(u32::MAX));
        let mut rows = self.inner.list(wider).await?;
        rows.retain(|(id, _)| spare == 0 || !hidden.contains(&RowKey::new(query.policy, query.table, id)));
        rows.truncate(query.limit as usize);
        Ok(rows)
    }

    async fn commit(&self, mut writes: Vec<Write>) -> Result<Commit, Outage> {
        // A request that looked a hidden row up requires it to be absent, which would never hold.
        if let Some((hidden, _)) = &*self.hidden.read() {
            writes.retain(|write| !matches!(write, Write::CheckAbsent { key } if hidden.contains(key)));
        }
        self.inner.commit(writes).await
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        self.inner.sweep(now).await
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    /// A store that is down, and that lets other requests start before it says so.
    #[derive(Default)]
    struct CountsReads(AtomicUsize);

    #[async_trait]
    impl Store for CountsReads {
        async fn get(&self, _: &RowKey) -> Result<Option<Row>, Outage> {
            self.0.fetch_add(1, SeqCst);
            tokio::task::yield_now().await;
            Err(Outage::new("down"))
        }

        async fn list(&self, _: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
            Err(Outage::new("down"))
        }

        async fn commit(&self, _: Vec<Write>) -> Result<Commit, Outage> {
            Err(Outage::new("down"))
        }

        async fn sweep(&self, _: Time) -> Result<u64, Outage> {
            Err(Outage::new("down"))
        }
    }

    #[tokio::test]
    async fn concurrent_requests_share_one_read_of_the_manifest() {
        let (inner, manifest) = (Arc::new(CountsReads::default()), RowKey::new("p", "sandbox", "manifest"));
        let store =
            WithoutSandbox { inner: inner.clone(), manifest, hidden: RwLock::default(), reading: Mutex::default() };
        for reads in 1..=2 {
            let (first, second) = tokio::join!(store.hidden(), store.hidden());
            assert!(first.is_err() && second.is_err());
            assert_eq!(inner.0.load(SeqCst), reads);
        }
    }
}
