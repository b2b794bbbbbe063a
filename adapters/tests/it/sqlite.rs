//! The SQLite store and its file.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::{env, fs, thread};

use rusqlite::Connection;
use tempfile::TempDir;
use tokio::task::JoinSet;
use wicketgate_adapters::SqliteStore;
use wicketgate_engine::ports::{Store, Write};

use crate::store_contract::{self, done, ids, key, row, winners};

fn new_path() -> (PathBuf, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    (directory.path().join("store.db"), directory)
}

fn open(path: &Path) -> SqliteStore {
    SqliteStore::open(path).unwrap()
}

store_contract::tests!({
    let (path, directory) = new_path();
    (open(&path), directory)
});

#[test]
fn foreign_and_newer_files_are_refused_and_left_alone() {
    fn run(path: &Path, sql: &str) {
        Connection::open(path).unwrap().execute_batch(sql).unwrap();
    }
    let newer = |path: &Path| {
        drop(open(path));
        run(path, "PRAGMA user_version = 99");
    };
    let cases: [(fn(&Path), _); 4] = [
        (|path| fs::write(path, "notes\n".repeat(200)).unwrap(), "not a Wicketgate store"),
        (|path| run(path, "CREATE TABLE notes (text)"), "not a Wicketgate store"),
        (|path| run(path, "PRAGMA application_id = 7; PRAGMA user_version = 1"), "not a Wicketgate store"),
        (newer, "schema version 99"),
    ];
    for (make, reason) in cases {
        let (path, _directory) = new_path();
        make(&path);
        let before = fs::read(&path).unwrap();
        let error = SqliteStore::open(&path).unwrap_err().to_string();
        assert!(error.contains(reason) && error.contains("store.db"), "{error}");
        assert!(fs::read(&path).unwrap() == before);
    }
}

#[test]
fn an_unusable_path_is_named() {
    let (path, directory) = new_path();
    for path in [&path.join("inner.db"), directory.path()] {
        let error = SqliteStore::open(path).unwrap_err().to_string();
        assert!(error.contains(path.to_str().unwrap()), "{error}");
    }
}

#[cfg(unix)]
#[tokio::test]
async fn every_file_is_private() {
    use std::os::unix::fs::PermissionsExt;

    let (path, directory) = new_path();
    let store = open(&path);
    done(&store, vec![Write::Insert { key: key("a"), row: row(1) }]).await;
    store.backup(directory.path().join("copy.db")).unwrap();
    let files = fs::read_dir(directory.path()).unwrap().map(Result::unwrap);
    let mut modes: Vec<_> = files
        .map(|file| {
            format!("{} {:o}", file.file_name().display(), file.metadata().unwrap().permissions().mode() & 0o777)
        })
        .collect();
    modes.sort();
    assert_eq!(modes, ["copy.db 600", "store.db 600", "store.db-shm 600", "store.db-wal 600"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn stores_that_open_together_share_the_file() {
    let (path, _directory) = new_path();
    let stores =
        thread::scope(|scope| [(); 6].map(|()| scope.spawn(|| open(&path))).map(|store| store.join().unwrap()));
    let stores = stores.map(|store| Arc::new(store) as Arc<dyn Store>);
    let commits =
        stores.iter().cycle().take(48).map(|store| (store.clone(), vec![Write::Insert { key: key("a"), row: row(1) }]));
    assert_eq!(winners(commits).await, 1);
    for store in stores {
        assert_eq!(store.get(&key("a")).await, Ok(Some(row(1))));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_during_commits_is_of_one_instant() {
    let (path, directory) = new_path();
    let store = Arc::new(open(&path));
    let pair = |n: u32| ["a", "b"].map(|half| Write::Insert { key: key(&format!("{half}{n}")), row: row(1) }).to_vec();
    done(&*store, pair(0)).await;
    let writer = store.clone();
    let writing = tokio::spawn(async move {
        for n in 1..200 {
            done(&*writer, pair(n)).await;
        }
    });
    let copy = directory.path().join("it's a copy.db");
    store.backup(&copy).unwrap();
    writing.await.unwrap();

    let before = fs::read(&copy).unwrap();
    assert!(store.backup(&copy).unwrap_err().to_string().contains("already exists"));
    assert!(fs::read(&copy).unwrap() == before);
    let restored = open(&copy);
    let (all, second_halves) = (ids(&restored, None, "", 999).await, ids(&restored, None, "b", 999).await);
    assert!(!all.is_empty() && all.len() == second_halves.len() * 2, "{all:?}");
    done(&restored, pair(200)).await;
}

#[tokio::test]
async fn a_locked_file_is_an_outage_with_a_bounded_queue() {
    let (path, _directory) = new_path();
    let store = Arc::new(open(&path));
    let other = Connection::open(&path).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    let insert = |store: Arc<SqliteStore>, n: u32| async move {
        store.commit(vec![Write::Insert { key: key(&n.to_string()), row: row(1) }]).await.unwrap_err().to_string()
    };
    let outages = (0..5000).map(|n| insert(store.clone(), n)).collect::<JoinSet<_>>().join_all().await;
    assert!(outages.iter().any(|outage| outage.contains("4096 commits are already waiting")));
    assert_eq!(store.get(&key("0")).await, Ok(None), "reads go on");

    drop(other);
    // The queue takes a moment to empty.
    crate::eventually(async || store.commit(vec![Write::Insert { key: key("after"), row: row(1) }]).await).await;
    assert_eq!(ids(&*store, None, "", 9).await, ["after"]);
}

/// Runs itself as a child process that consumes one token after another, and kills the child in the
/// middle of a write.
#[tokio::test]
async fn a_killed_process_loses_no_acknowledged_commit() {
    const CHILD_STORE: &str = "WICKETGATE_TEST_CHILD_STORE";
    let token = |n: i64| key(&n.to_string());
    let only_token = async |store: &SqliteStore| {
        let tokens = ids(store, None, "", 9).await;
        assert_eq!(tokens.len(), 1, "{tokens:?}");
        tokens[0].parse::<i64>().unwrap()
    };
    if let Some(path) = env::var_os(CHILD_STORE) {
        let store = open(path.as_ref());
        for n in (only_token(&store).await..).take(100_000) {
            done(
                &store,
                vec![Write::Delete { key: token(n), expected: 1 }, Write::Insert { key: token(n + 1), row: row(1) }],
            )
            .await;
            println!("\nspent {n}");
        }
        return;
    }

    let (path, _directory) = new_path();
    done(&open(&path), vec![Write::Insert { key: token(0), row: row(1) }]).await;
    for round in 0..50 {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--exact", "sqlite::a_killed_process_loses_no_acknowledged_commit", "--nocapture"]);
        let mut child = command.env(CHILD_STORE, &path).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut spent = lines.filter_map(|line| line.unwrap().strip_prefix("spent ")?.parse::<i64>().ok());
        let seen = spent.nth(round % 7).unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(only_token(&open(&path)).await > spent.last().unwrap_or(seen));
    }
}

#[test]
fn a_version_1_file_is_migrated_with_no_row_changed() {
    let (path, _directory) = new_path();
    fs::copy("../cli/tests/releases/0.1.0/states/store.sqlite", &path).unwrap();
    let contents = || {
        let connection = Connection::open(&path).unwrap();
        let version: i64 = connection.query_row("PRAGMA user_version", [], |row| row.get(0)).unwrap();
        let select = "SELECT json_array(policy, kind, id, version, owner, expires_at, data) FROM records ORDER BY 1";
        let mut select = connection.prepare(select).unwrap();
        let rows: Vec<String> = select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();
        (version, rows)
    };
    let (version, rows) = contents();
    assert!(version == 1 && rows.len() > 100);
    drop(open(&path));
    assert_eq!(contents(), (2, rows));
}
