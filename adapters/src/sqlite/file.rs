//! Creates, opens and copies the database file.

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

/// A connection for writing, to a file with today's schema.
pub(super) fn open(path: &Path) -> Result<Connection, Error> {
    // Through a dangling link SQLite creates nothing, so the file never gets a wider mode.
    match create_private(path) {
        Ok(()) | Err(Error::Exists(_)) => {}
        Err(error) => return Err(error),
    }
    let had_log = with_suffix(path, "-wal").exists();
    let mut connection = connect(path)?;
    let version = schema::version(&connection).inspect_err(|_| {
        // Closing would otherwise fold the other program's log into its file.
        let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, had_log);
    })?;
    use_write_ahead_log(&connection)?;
    // Only macOS heeds `fullfsync`: there a plain fsync stops at the drive's cache.
    connection
        .execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 67108864")?;
    if version < schema::VERSION {
        schema::migrate(&mut connection)?;
    }
    Ok(connection)
}

/// A connection to a file that exists.
pub(super) fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

/// The copy gets its name only once it is whole, so that an interrupted one is not taken for a backup.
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
        // A rename overwrites, so the name is claimed first.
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

/// SQLite gives its `-wal` and `-shm` files the mode of this one.
fn create_private(path: &Path) -> Result<(), Error> {
    // Closing a descriptor drops all of the process's locks on the file, so no other thread may open it until then.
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

/// The switch upgrades a read lock, and for that SQLite does not wait out the busy timeout.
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
