//! What an engine is given at start-up: the values of the policy's settings, and its ports.

mod build_error;
mod services;
mod settings;

pub use build_error::{BuildError, BuildProblem};
pub(crate) use services::World;
pub use services::{Mode, Notice, Ports};
pub(crate) use settings::{Settings, Unset};
