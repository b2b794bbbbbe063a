//! What an embedder calls: the [`Builder`] that makes an [`Engine`], and the engine's methods.

mod administration;
mod builder;
mod engine;

pub use administration::StepError;
pub use builder::Builder;
pub use engine::Engine;
