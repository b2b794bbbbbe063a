//! Tests that the stores which earlier releases wrote still work.
//!
//! Each folder of `cli/tests/releases` is named after a release. Its `states` folder holds a
//! policy, the SQLite and PostgreSQL stores that the released binary wrote from the policy's
//! sandbox, and the replies that the binary gave from those stores. None of those files is ever
//! edited. `docs/testing.md` says how to record a release.

mod replay;
mod stored_fields;

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::in_repository;

/// The value of the policies' secret. `cli/tests/releases/record` uses the same one.
const KEY: &str = "a key for this fixture and nothing else";

/// The contents of `sqlite.json` or `postgres.json`.
#[derive(Deserialize)]
struct Recording {
    /// The values of the sandbox's `export` lines.
    exports: serde_json::Value,
    exchanges: Vec<Exchange>,
}

/// A request, and how the release answered it.
#[derive(Deserialize)]
struct Exchange {
    /// How long after the sandbox ran the request was sent.
    #[serde(default)]
    minutes: i64,
    method: String,
    target: String,
    headers: Vec<(String, String)>,
    body: Option<String>,
    status: u16,
    /// The body of the response, if it was recorded.
    reply: Option<String>,
}

/// The `states` folder of a release.
fn states_of(version: &str) -> PathBuf {
    in_repository("cli/tests/releases").join(version).join("states")
}

/// The version of every recorded release. The version in `Cargo.toml` must be among them.
fn versions() -> Vec<String> {
    let entries = fs::read_dir(in_repository("cli/tests/releases")).unwrap().map(Result::unwrap);
    let folders = entries.filter(|entry| entry.path().is_dir());
    let versions: Vec<_> = folders.map(|entry| entry.file_name().into_string().unwrap()).collect();
    assert!(versions.iter().any(|it| it == env!("CARGO_PKG_VERSION")), "record this version: see docs/testing.md");
    versions
}

fn read_json<T: DeserializeOwned>(path: &Path) -> T {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Copies the `store.sqlite` in `folder`, because opening a store migrates it and requests change
/// it.
fn copy_of_sqlite_store(folder: &Path) -> (tempfile::TempDir, PathBuf) {
    let scratch = tempfile::tempdir().unwrap();
    let copy = scratch.path().join("store.sqlite");
    fs::copy(folder.join("store.sqlite"), &copy).unwrap();
    (scratch, copy)
}
