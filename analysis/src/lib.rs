//! Compares, probes and describes Wicketgate policies for a security review.
//!
//! This crate is a part of the `wicketgate` command. It is internal, and has no stable API. Nothing
//! here opens a file or a socket, or reads the environment.
//!
//! The public modules [`diff`], [`probe`] and [`report`] implement the commands of those names.
//! They are built from these private modules:
//!
//! - `simulator` runs an engine in memory and generates requests for it.
//! - `reference` predicts the engine's decisions independently. Only `probe` may use it.
//! - `expr` holds static analyses of expressions.
//! - `routes` works out which requests reach which endpoint.
//! - `grants`, `lookup` and `describe` answer small questions about a checked policy.

mod describe;
pub mod diff;
mod expr;
mod grants;
mod lookup;
pub mod probe;
mod reference;
pub mod report;
mod routes;
mod simulator;
