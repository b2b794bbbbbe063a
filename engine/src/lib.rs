//! Compiles Wicketgate policies into verification pipelines and runs them.
//!
//! Read a [`Policy`], build an [`Engine`] from it, and ask that to [decide](Engine::decide) each [`Request`].

mod administration;
mod build_error;
mod builder;
mod decision;
mod digest;
mod engine;
mod failure;
mod identity;
mod kinds;
mod origins;
mod pipeline;
pub mod plugin;
mod policy;
pub mod ports;
mod program;
mod records;
mod request;
mod routing;
mod settings;
pub mod testing;
mod time;
mod value;
mod vocabulary;
mod world;

pub use administration::StepError;
pub use build_error::{BuildError, BuildProblem};
pub use builder::Builder;
pub use bytes;
pub use decision::{Allowed, Decision, Explanation, Fault, Outcome, Stage, Verdict};
pub use engine::Engine;
pub use http;
pub use identity::Identity;
pub use kinds::Registry;
pub use policy::{Endpoint, Policy, PolicyError};
pub use records::STALENESS_BOUND;
pub use request::{MAX_BODY_BYTES, Request};
pub use time::Time;
pub use value::{Secret, Text, Value};
pub use wicketgate_dsl::{Diagnostic, Span};
pub use world::{Mode, Notice};

/// The same as [`testing`].
#[deprecated(note = "renamed to `testing`")]
pub mod rehearsal {
    pub use crate::testing::*;
}
