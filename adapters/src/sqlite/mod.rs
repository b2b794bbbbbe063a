//! The SQLite store: a few connections that read, and one thread that writes.

mod error;
mod file;
mod readers;
mod schema;
mod statements;
mod writer;

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::time::Duration;

use async_trait::async_trait;
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Commit, Outage, Query, Row, RowKey, Store, Write};

use self::readers::Readers;
use self::writer::Writer;
use crate::{OpenError, sweep};

/// How long a call may take, its wait in line included.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// Keeps rows in one file, which several processes of one machine may share.
///
/// Dropping it waits for the commits under way and closes the file.
pub struct SqliteStore {
    path: PathBuf,
    readers: Readers,
    writer: Writer,
}

impl SqliteStore {
    /// Opens the file, or creates it for its owner alone, and brings its schema up to date. This blocks.
    ///
    /// A file of another program or of a newer Wicketgate is refused and left as it is. The directory must exist.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, OpenError> {
        let path = path.as_ref();
        let open = || -> Result<Self, error::Error> {
            // SQLite gives `:memory:` and `file:…` meanings of their own, which an absolute path never has.
            let path = std::path::absolute(path)?;
            let writer = Writer::start(file::open(&path)?)?;
            Ok(Self { readers: Readers::open(&path)?, writer, path })
        };
        open().map_err(|cause| OpenError(format!("cannot open the store {}: {cause}", path.display())))
    }

    /// Copies the store, as of one instant, to a file that must not exist. This blocks, but commits go on meanwhile.
    pub fn backup(&self, to: impl AsRef<Path>) -> Result<(), OpenError> {
        let to = to.as_ref();
        file::backup(&self.path, to)
            .map_err(|cause| OpenError(format!("cannot write the backup {}: {cause}", to.display())))
    }
}

impl fmt::Debug for SqliteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqliteStore").field("path", &self.path).finish_non_exhaustive()
    }
}

#[async_trait]
impl Store for SqliteStore {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        let key = key.clone();
        in_time(self.readers.read(move |connection| statements::get(connection, &key))).await
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        let after = RowKey::new(query.policy, query.table, query.after);
        let (owner, limit) = (query.owner.map(str::to_owned), query.limit);
        in_time(self.readers.read(move |connection| statements::list(connection, &after, owner.as_deref(), limit)))
            .await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage> {
        if writes.is_empty() {
            return Ok(Commit::Done);
        }
        in_time(self.writer.write(move |transaction| statements::commit(transaction, &writes))).await
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        sweep::in_batches(|| in_time(self.writer.write(move |transaction| statements::sweep(transaction, now)))).await
    }
}

async fn in_time<T>(call: impl Future<Output = Result<T, Outage>>) -> Result<T, Outage> {
    tokio::time::timeout(CALL_TIMEOUT, call).await.map_err(|_| outage(format!("no answer within {CALL_TIMEOUT:?}")))?
}

fn outage(cause: impl Display) -> Outage {
    Outage::new(format!("SQLite: {cause}"))
}
