//! The engine's mode, which the builder and the kinds consult when a setting has no value.

/// What an engine is used for. The mode decides what happens when a setting has no value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Every required setting must have a value, or the engine does not start.
    #[default]
    Production,
    /// Missing signing secrets are generated. An unconfigured service uses a mock if its kind has
    /// one, and otherwise answers 503.
    Development,
    /// For managing records. Nothing is generated, and whatever needs a missing setting answers
    /// 503.
    Administration,
}

/// How an engine treats the tokens of a `sandbox` block. A `jwt` has no record that could be hidden
/// from production, so it carries a mark instead. This is for `serve --dev`, and is not a stable API.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[doc(hidden)]
pub enum SandboxTokens {
    /// A marked token is invalid.
    #[default]
    Reject,
    /// A marked token is like any other.
    Accept,
    /// The engine is creating the sandbox. It accepts marked tokens, and marks each that it signs.
    Mark,
}
