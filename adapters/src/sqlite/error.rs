//! The reasons why a SQLite file cannot be opened or backed up. `SqliteStore` puts each message
//! after the file's path in an `OpenError`.

use std::io;
use std::path::PathBuf;

use rusqlite::ErrorCode;

/// Why a database file cannot be used. In the messages, "it" is the file.
#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error("it is not a Wicketgate store")]
    NotAStore,
    #[error("it has schema version {found}, and this Wicketgate reads up to {known}: upgrade Wicketgate")]
    Newer { found: i64, known: usize },
    #[error("{} already exists", .0.display())]
    Exists(PathBuf),
    #[error("its path is not UTF-8")]
    PathEncoding,
    #[error("its file system does not support a write-ahead log")]
    NoWriteAheadLog,
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Sqlite(rusqlite::Error),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        if error.sqlite_error_code() == Some(ErrorCode::NotADatabase) { Self::NotAStore } else { Self::Sqlite(error) }
    }
}
