//! The conformance tests, which exercise each bundled policy over HTTP and compare the traffic with
//! snapshots. A policy's cases are in the module that has its name. The `wicketgate_conformance`
//! crate documents the harness.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, reason = "tests")]

mod browser;
mod coverage;
mod haven;
mod holdyn;
mod immersve;
mod pers;
mod quickstart;
mod saas;
mod teams;
