//! Wicketgate's fuzz targets. Each public module is one target, whose `run` function accepts any
//! bytes, builds a test case from them and panics if the product disagrees with the target's
//! oracle. libFuzzer calls `run` through `fuzz_targets/`, and `cargo test` calls it through
//! `tests/it/replay.rs`.
//!
//! An oracle is a second, simpler statement of the right answer. The oracles repeat the product's
//! logic on purpose: one that called the engine's routing or authorization code would share its
//! bugs.
#![allow(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::string_slice,
    clippy::unwrap_used,
    reason = "a panic is how a target reports a finding"
)]

mod harness;
mod input;
mod json;
mod jws;

pub mod diff;
pub mod dpop;
pub mod jwt;
pub mod lifetimes;
pub mod pipeline;
pub mod policy_text;
pub mod programs;
pub mod request;
pub mod schemes;
pub mod server;
pub mod wallets;
pub mod webauthn;

/// Whether the product accepted an input. The replay tests count accepted inputs, so that a target
/// cannot pass merely because every input is rejected at the first check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Acceptance {
    /// The product rejected every part of the input.
    Rejected,
    /// The product accepted at least a part of the input.
    Accepted,
}

impl Acceptance {
    fn of(accepted: bool) -> Self {
        if accepted { Self::Accepted } else { Self::Rejected }
    }
}
