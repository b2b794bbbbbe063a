//! The harness for the conformance tests. It serves a bundled policy on loopback and records the
//! HTTP traffic as a snapshot.
//!
//! A *case* is a test in `tests/it/POLICY.rs` or under `tests/it/POLICY/`. It serves
//! `policies/POLICY.gate` with that policy's sandbox, a virtual clock and seeded randomness, and
//! its snapshot is `tests/it/snapshots/POLICY/TEST.snap`. `tests/it/quickstart.rs` is a short
//! example. Set `INSTA_UPDATE=always` to rewrite the snapshots.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, reason = "a test harness")]

mod call;
mod case;
mod jwt;
mod mocks;
mod server;
mod setup;
mod transcript;

use std::path::{Path, PathBuf};

pub use call::{Call, Reply};
pub use case::Case;
pub use jwt::Jwt;
pub use mocks::json_response;
pub use setup::{PUBLIC_URL, START, Setup};
pub use transcript::{Reached, reached_in};
use wicketgate_engine::Policy;

/// Creates the [`Setup`] for the calling test. Use it in the test function itself and not in a
/// helper, because the function's path selects the policy and names the snapshot.
#[macro_export]
macro_rules! case {
    () => {{
        fn here() {}
        $crate::Setup::of_test(::std::any::type_name_of_val(&here))
    }};
}

/// Resolves a path relative to the root of the repository.
pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// Loads and checks `policies/NAME.gate`.
pub fn bundled_policy(name: &str) -> Policy {
    let file = format!("policies/{name}.gate");
    let source = std::fs::read(in_repository(&file)).unwrap_or_else(|error| panic!("{file}: {error}"));
    Policy::parse(source).unwrap_or_else(|error| panic!("{}", error.render(&file, false)))
}

/// The folder of a policy's snapshots.
pub fn snapshots_of(policy: &str) -> PathBuf {
    in_repository("conformance/tests/it/snapshots").join(policy)
}
