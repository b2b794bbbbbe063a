//! Runs the bundled policies and the example crates of release 0.1.0 against the current crates.
//!
//! The folder `0.1.0` holds those files exactly as they were released. They stand for code that
//! users have written, so when a test here fails, fix the engine and leave the released files
//! alone.

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use wicketgate_engine::{Policy, rehearsal};

/// Shadows `std::env!` in the released tests, which ask for their binaries by the released names.
macro_rules! env {
    ("CARGO_BIN_EXE_axum-service") => {
        std::env!("CARGO_BIN_EXE_released-axum-service")
    };
    ("CARGO_BIN_EXE_webhook-kind") => {
        std::env!("CARGO_BIN_EXE_released-webhook-kind")
    };
}

#[rustfmt::skip]
#[path = "../../0.1.0/examples/axum-service/tests/it/main.rs"]
mod axum_service_example;

#[rustfmt::skip]
#[path = "../../0.1.0/examples/webhook-kind/tests/it/main.rs"]
mod webhook_kind_example;

fn release() -> PathBuf {
    Path::new(std::env!("CARGO_MANIFEST_DIR")).join("0.1.0")
}

/// Every file in `folder` and the folders under it.
fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn the_released_files_are_unedited() {
    let line = |path: &PathBuf| {
        let digest = data_encoding::HEXLOWER.encode(&Sha256::digest(fs::read(path).unwrap()));
        format!("{digest}  {}", path.strip_prefix(release()).unwrap().display())
    };
    let mut found: Vec<_> = files_under(&release()).iter().map(line).collect();
    let mut recorded: Vec<_> = include_str!("../../0.1.0.sha256").lines().collect();
    found.sort_unstable();
    recorded.sort_unstable();
    assert_eq!(found, recorded);
}

#[tokio::test]
async fn the_released_policies_check_and_pass_their_own_tests() {
    let paths = files_under(&release().join("policies"));
    assert!(!paths.is_empty());
    for path in paths {
        let policy = Policy::parse(fs::read(&path).unwrap()).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        let report = rehearsal::run_tests(&policy).await.unwrap();
        assert!(!report.tests.is_empty() && report.passed(), "{path:?}: {:#?}", report.tests);
    }
}
