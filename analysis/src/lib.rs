//! Compares, probes and describes Wicketgate policies for a security review.
//!
//! This crate is a part of the `wicketgate` command. It is internal, and has no stable API.
//!
//! Nothing here opens a file or a socket, or reads the environment.

pub mod diff;
mod lab;
pub mod probe;
mod reading;
pub mod report;
