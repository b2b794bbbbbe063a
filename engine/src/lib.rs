//! Compiles Wicketgate policies into verification pipelines and runs them.
//!
//! Read a [`Policy`], build an [`Engine`] from it, and ask that to [decide](Engine::decide) each [`Request`].

// The built-in kinds name this crate as a third party's kinds do.
extern crate self as wicketgate_engine;

mod api;
mod config;
pub mod directory;
mod failure;
mod identity;
mod kinds;
mod models;
mod pipeline;
pub mod plugin;
mod policy;
pub mod ports;
mod program;
mod records;
mod request;
mod routing;
mod support;
pub mod testing;
mod token;
mod value;

pub use api::{Builder, Engine, StepError};
pub use bytes;
pub use config::{BuildError, BuildProblem, Mode, Notice};
pub use http;
pub use identity::Identity;
pub use pipeline::{Allowed, Decision, Explanation, Fault, Outcome, Stage, Verdict};
pub use policy::{Endpoint, Policy, PolicyError, Registry};
pub use records::STALENESS_BOUND;
pub use request::{MAX_BODY_BYTES, Request};
pub use value::{Secret, Text, Time, Value};
pub use wicketgate_dsl::{Diagnostic, Span};

/// The same as [`testing`].
#[deprecated(note = "renamed to `testing`")]
pub mod rehearsal {
    pub use crate::testing::*;
}
