//! Creates, opens and backs up the SQLite database file for `SqliteStore`. The file holds
//! credential records, so on Unix it is created readable by its owner only.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::error::Error;
use super::schema;

/// How long to wait for another process's lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(4);
const BUSY_PAUSE: Duration = Duration::from_millis(5);

/// Opens the connection that writes. Creates the file if it is missing, and migrates its schema.
pub(super) fn open(path: &Path) -> Result<Connection, Error> {
    // The file is created here and never by SQLite, which would give it wider permissions. If the
    // path is a dangling symbolic link, `connect` fails rather than create the target.
    match create_private(path) {
        Ok(()) | Err(Error::Exists(_)) => {}
        Err(error) => return Err(error),
    }
    let had_wal_file = with_suffix(path, "-wal").exists();
    let mut connection = connect(path)?;
    let version = schema::version(&connection).inspect_err(|_| {
        // The file is not ours to change. By default, closing the connection would checkpoint the
        // other program's write-ahead log into the file.
        let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, had_wal_file);
    })?;
    use_write_ahead_log(&connection)?;
    // A commit must be durable before the request is answered. `fullfsync` matters only on macOS,
    // where a plain fsync does not flush the drive's cache.
    connection
        .execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 67108864")?;
    if version < schema::VERSION {
        schema::migrate(&mut connection)?;
    }
    Ok(connection)
}

/// Connects to an existing file. Never creates one.
pub(super) fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

/// Copies the database to `to`. The copy is written under a temporary name and renamed when
/// complete, so that an interrupted copy cannot be mistaken for a backup.
pub(super) fn backup(from: &Path, to: &Path) -> Result<(), Error> {
    let to = std::path::absolute(to)?;
    if to.symlink_metadata().is_ok() {
        return Err(Error::Exists(to));
    }
    let partial = with_suffix(&to, ".partial");
    create_private(&partial)?;
    let copy = || -> Result<(), Error> {
        connect(from)?.execute("VACUUM INTO ?1", [partial.to_str().ok_or(Error::PathEncoding)?])?;
        File::options().write(true).open(&partial)?.sync_all()?;
        // A rename overwrites its target. Creating the target first fails if another file has taken
        // that name in the meantime.
        create_private(&to)?;
        fs::rename(&partial, &to)?;
        #[cfg(unix)]
        if let Some(directory) = to.parent() {
            File::open(directory)?.sync_all()?;
        }
        Ok(())
    };
    copy().inspect_err(|_| drop(fs::remove_file(&partial)))
}

/// Creates an empty file that only its owner can read, and fails if the path exists. SQLite gives
/// its `-wal` and `-shm` files the same permissions.
fn create_private(path: &Path) -> Result<(), Error> {
    // POSIX releases all of a process's locks on a file when any descriptor of that file is closed.
    // The mutex keeps other threads from opening the database until the descriptor created here has
    // been closed.
    static CREATING: Mutex<()> = Mutex::new(());
    let _creating = CREATING.lock();
    let mut options = File::options();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.open(path).map(drop).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Error::Exists(path.to_owned()),
        _ => Error::Io(error),
    })
}

/// Switches the file to write-ahead logging. The switch upgrades a read lock to a write lock, and
/// SQLite does not apply the busy timeout to such an upgrade, so this function retries by itself.
fn use_write_ahead_log(connection: &Connection) -> Result<(), Error> {
    let started = Instant::now();
    loop {
        match connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get::<_, String>(0)) {
            Ok(mode) if mode == "wal" => return Ok(()),
            Ok(_) => return Err(Error::NoWriteAheadLog),
            Err(error) if is_busy(&error) && started.elapsed() < BUSY_TIMEOUT => std::thread::sleep(BUSY_PAUSE),
            Err(error) => return Err(error.into()),
        }
    }
}

fn is_busy(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
