//! A policy that has passed every check, with names resolved to positions. Not a stable API.

mod action;
mod authorization;
mod confusion;
mod expr;
mod grant;
mod party;
mod precedence;
mod source;
pub mod walk;

pub use action::{Action, Block, Fallback, Raise, Request, Statement};
pub use authorization::{Authorizable, Consulted, ConsultedSurface, CredentialStatus, Demand, Denial, authorize};
pub use confusion::Confusion;
pub use expr::{CallerField, Expr, Function, Operator, RequestField};
pub use grant::{Grant, GrantKind};
pub use party::Party;
pub use precedence::{Precedence, fold_case};
pub use source::Location;

use crate::{Class, Constant, Diagnostic, Field, Interface, OptionSpec, Options, Span};

/// A position in [`Policy::components`].
pub type ComponentId = usize;
/// A position in [`Policy::errors`].
pub type ErrorId = usize;
/// A position in [`Policy::grants`].
pub type GrantId = usize;
/// A position among the local values of a flow, test or expression.
pub type Slot = usize;

/// A whole policy.
#[derive(Clone, Debug)]
pub struct Policy {
    /// The name after `policy`, which scopes its records in a store.
    pub name: String,
    /// The prefix of every path: empty, or `/a/b` with no last slash.
    pub base: String,
    /// The rest of the `policy` block.
    pub options: Options,
    /// Every `setting` and `secret`.
    pub settings: Vec<Setting>,
    /// Every role, scope and permission.
    pub grants: Vec<Grant>,
    /// The declared errors, then one built-in error for each general reason whose name none of them
    /// took.
    pub errors: Vec<Error>,
    /// The error for each general reason.
    pub general_errors: Vec<(&'static str, ErrorId)>,
    /// The body of `render error`, with `error` in slot 0: an object of `code`, `status`,
    /// `status_text`, `message`, `details`, `problems` and the error's own fields.
    pub render_error: Option<Expr>,
    /// Every surface, service and model.
    pub components: Vec<Component>,
    /// Every route and flow.
    pub endpoints: Vec<Endpoint>,
    /// The `sandbox` block, or no statements. Tests continue in its slots.
    pub sandbox: Block,
    /// Every `test` block.
    pub tests: Vec<Test>,
    /// Likely mistakes that do not stop the policy from running, in the order of the text.
    pub warnings: Vec<Diagnostic>,
}

/// A value from the environment.
#[derive(Clone, Debug)]
pub struct Setting {
    /// The name in the policy.
    pub name: String,
    /// The environment variable.
    pub variable: String,
    /// Whether it is a `secret`.
    pub secret: bool,
    /// What follows `or`: a string or `none`.
    pub default: Option<Constant>,
    /// The declaration.
    pub span: Span,
}

/// An error that clients may see.
#[derive(Clone, Debug)]
pub struct Error {
    /// Its code.
    pub code: String,
    /// Its status, from 400 to 599.
    pub status: u16,
    /// Its message.
    pub message: String,
    /// Fields of the policy's own, for `render error`.
    pub fields: Vec<(String, Constant)>,
    /// The declaration, or none for a built-in error.
    pub span: Option<Span>,
}

/// A surface, service or model.
#[derive(Clone, Debug)]
pub struct Component {
    /// Its name in the policy. A model's is its kind.
    pub name: String,
    /// The name of its kind.
    pub kind: &'static str,
    /// The keyword that declares it.
    pub class: Class,
    /// Its options.
    pub options: Options,
    /// The options that its kind accepts.
    pub option_specs: Vec<OptionSpec>,
    /// What its kind declared for those options.
    pub interface: Interface,
    /// The error for each of its own reasons and each general one.
    pub errors: Vec<(&'static str, ErrorId)>,
    /// `forward { }`: lower-case header names, and values that read only this surface's identity
    /// and settings.
    pub forward: Vec<(String, Expr)>,
    /// `log { }`, on the same terms as `forward`.
    pub log: Vec<(String, Expr)>,
    /// The declaration. All zero for a model that the policy does not mention.
    pub span: Span,
}

/// A route or flow.
#[derive(Clone, Debug)]
pub struct Endpoint {
    /// Its method in upper case, or none for `ANY`.
    pub method: Option<String>,
    /// Its path as written, without the base.
    pub path: String,
    /// The segments of the base and the path. A last slash adds none.
    pub segments: Vec<Segment>,
    /// Its `allow` lines, in order. Never empty.
    pub allows: Vec<Allow>,
    /// Its `limit` lines.
    pub limits: Vec<Limit>,
    /// Which endpoint wins when several match a request.
    pub precedence: Precedence,
    /// Whether the request cannot be decided without its body: the flow declares a `body`, an
    /// expression reads `request.body_sha256`, or a consulted surface verifies the body.
    pub needs_body: bool,
    /// What makes it a flow.
    pub flow: Option<Flow>,
    /// The declaration.
    pub span: Span,
}

/// The most segments in a path, of an endpoint or of a request.
pub const MAX_SEGMENTS: usize = 64;

/// What stands between two slashes of a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Segment {
    /// Exactly this text, compared after percent-decoding the request's.
    Literal(String),
    /// `{name}`: any one segment.
    Parameter(String),
    /// `{name...}`: the remaining segments, if any.
    Rest(String),
}

/// One way in.
#[derive(Clone, Debug)]
pub struct Allow {
    /// The surfaces that the line names, all of which must be valid. Empty for `anyone`.
    pub surfaces: Vec<ComponentId>,
    /// The caller, and every surface that the line authenticates, named or not.
    pub consulted: Consulted,
    /// What the caller must hold, all of it.
    pub grants: Vec<GrantId>,
    /// `when`.
    pub condition: Option<Expr>,
    /// `else`: the error when the grants or the condition fail.
    pub error: Option<ErrorId>,
    /// The line.
    pub span: Span,
}

impl AsRef<Consulted> for Allow {
    fn as_ref(&self) -> &Consulted {
        &self.consulted
    }
}

/// A rate limit.
#[derive(Clone, Debug)]
pub struct Limit {
    /// Requests allowed in one window, at least 1.
    pub count: u32,
    /// The window in milliseconds.
    pub window: i64,
    /// What follows `by`. With nothing, all requests share one count.
    pub key: Vec<Expr>,
    /// The earliest point at which the key is known.
    pub stage: Stage,
    /// The line.
    pub span: Span,
}

/// How far a request has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// It has been routed.
    Routed,
    /// An `allow` line has let it in.
    Admitted,
    /// Its body has been read.
    BodyRead,
}

/// An endpoint that the engine answers.
#[derive(Clone, Debug)]
pub struct Flow {
    /// The fields of `body`, whose value is in slot 0.
    pub body: Option<Vec<Field>>,
    /// Its statements. Every path through them ends in `reply` or `fail`.
    pub block: Block,
}

/// A `test` block.
#[derive(Clone, Debug)]
pub struct Test {
    /// Its title.
    pub name: String,
    /// Its statements, which run after the sandbox's.
    pub block: Block,
    /// The declaration.
    pub span: Span,
}
