//! [`Failure`], the error type of everything that runs during a request. Kinds, expressions and the
//! pipeline all return it, and `pipeline::error_reply` turns it into the HTTP error that the policy
//! declares for its reason.

use std::borrow::Cow;
use std::fmt;

use http::{HeaderName, HeaderValue};
use wicketgate_dsl::checked::{ComponentId, ErrorId};
use wicketgate_dsl::{GeneralReason, Reason};

use crate::ports::Outage;
use crate::value::{ValidationError, Value};

/// What sort of failure a [`Failure`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A reason that every policy has.
    General(GeneralReason),
    /// A reason with this name that a kind declares, or `failed` for a flow's own `fail`.
    Declared(&'static str),
    /// The credential is not in this surface's format, so other `allow` rules are tried.
    Unrecognized,
    /// Another request changed a record that this one read, so this request starts again.
    WriteConflict,
}

impl From<GeneralReason> for Cause {
    fn from(reason: GeneralReason) -> Self {
        Self::General(reason)
    }
}

impl From<&Reason> for Cause {
    fn from(reason: &Reason) -> Self {
        Self::Declared(reason.name)
    }
}

/// Why a verification, a step or a whole request did not succeed.
///
/// A failure has a *reason*, such as `expired`. The policy maps each reason to the *error* that the
/// client sees. The optional *detail* goes only to the operator's log.
#[derive(Clone, Debug)]
pub struct Failure(pub(crate) Box<FailureInner>);

/// The contents of a [`Failure`]. They are boxed so that a `Result` stays small.
#[derive(Clone, Debug)]
pub(crate) struct FailureInner {
    pub cause: Cause,
    /// Text for the operator's log. The client never sees it.
    pub detail: Cow<'static, str>,
    /// Headers for the error reply, such as `Retry-After`.
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// The invalid fields of a body or of a step's arguments. The client sees them as `problems`.
    pub validation_errors: Vec<ValidationError>,
    /// Data that the policy attached for the client, which `render error` reads as `error.details`.
    pub details: Value,
    /// The component whose `on` lines map the reason to an error.
    pub component: Option<ComponentId>,
    /// The error that a `fail`, `require` or `else` named. It takes priority over `on` lines.
    pub error: Option<ErrorId>,
    /// The line of the policy that caused the failure.
    pub line: Option<u32>,
    /// The scopes that would have been enough, for `WWW-Authenticate`.
    pub scopes: Option<String>,
    /// Whether `else` and `if let` must let this failure through to the client.
    pub is_uncatchable: bool,
}

impl Failure {
    /// A failure with this reason, which is either a general one such as `invalid`, or one that the
    /// kind declares in its interface.
    pub fn refuse(reason: &'static str) -> Self {
        GeneralReason::named(reason).map_or(Cause::Declared(reason), Cause::General).into()
    }

    /// Reports that a credential is not in this surface's format, so that other `allow` rules are
    /// tried. For a credential that is in the right format but is wrong, use
    /// [`refuse`](Self::refuse), which ends the request.
    pub fn unrecognized() -> Self {
        Cause::Unrecognized.into()
    }

    /// The same as [`unrecognized`](Self::unrecognized).
    #[deprecated(note = "renamed to `unrecognized`")]
    pub fn foreign() -> Self {
        Self::unrecognized()
    }

    /// Rejects one argument of a step as `bad_request`. The client sees `message` after the
    /// argument's name, so write it like "must be positive".
    pub fn bad_argument(name: &str, message: impl Into<String>) -> Self {
        Self::invalid_input(vec![ValidationError::new(name, message)])
    }

    /// Reports a bug or a broken invariant, as opposed to a client's mistake or an outage.
    pub fn internal(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::from(GeneralReason::Internal).because(detail)
    }

    /// Adds a detail for the log and `explain`. It must hold no secret. The client never sees it.
    #[must_use]
    pub fn because(mut self, detail: impl Into<Cow<'static, str>>) -> Self {
        self.0.detail = detail.into();
        self
    }

    /// Adds a header to the error reply.
    #[must_use]
    pub fn with_header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.0.headers.push((name, value));
        self
    }

    /// What sort of failure this is. Match on this, not on the text of [`reason`](Self::reason).
    pub fn cause(&self) -> Cause {
        self.0.cause
    }

    /// The name of the reason, as `on` lines and the log spell it.
    pub fn reason(&self) -> &'static str {
        match self.0.cause {
            Cause::General(reason) => reason.name(),
            Cause::Declared(name) => name,
            Cause::Unrecognized => "foreign",
            Cause::WriteConflict => "contended",
        }
    }

    /// A `bad_request` that tells the client which fields are invalid.
    pub(crate) fn invalid_input(validation_errors: Vec<ValidationError>) -> Self {
        let mut failure = Self::from(GeneralReason::BadRequest);
        failure.0.validation_errors = validation_errors;
        failure
    }

    /// The failure of anything that needs an environment variable that is not set.
    pub(crate) fn not_configured(variable: &str) -> Self {
        Self::from(GeneralReason::Unavailable).because(format!("{variable} is not set"))
    }

    /// Another request changed a record that this request read, so this request must start again.
    pub(crate) fn write_conflict() -> Self {
        Cause::WriteConflict.into()
    }

    /// The request met a write conflict on each of its attempts.
    pub(crate) fn retries_exhausted() -> Self {
        Self::from(GeneralReason::Unavailable).because("other requests kept changing the same records")
    }

    pub(crate) fn is_write_conflict(&self) -> bool {
        self.cause() == Cause::WriteConflict
    }

    pub(crate) fn is_unrecognized(&self) -> bool {
        self.cause() == Cause::Unrecognized
    }

    /// Whether `else` and `if let` may catch this failure. They catch definite denials only.
    /// Outages, rate limits, malformed requests and write conflicts always propagate, so that a
    /// flow never takes "could not check" for "does not exist".
    pub fn is_catchable(&self) -> bool {
        use GeneralReason::{Ambiguous, BadRequest, Internal, RateLimited, Unavailable};
        match self.cause() {
            Cause::General(BadRequest | Ambiguous | RateLimited | Internal | Unavailable) | Cause::WriteConflict => {
                false
            }
            Cause::General(_) | Cause::Declared(_) | Cause::Unrecognized => !self.0.is_uncatchable,
        }
    }

    /// Stops `else` and `if let` from catching this failure, so that the client gets its error.
    #[must_use]
    pub fn uncatchable(mut self) -> Self {
        self.0.is_uncatchable = true;
        self
    }

    /// Replaces the cause, and keeps the detail and the headers.
    #[must_use]
    pub fn with_cause(mut self, cause: impl Into<Cause>) -> Self {
        self.0.cause = cause.into();
        self
    }

    /// Records which component failed, unless one is already recorded.
    pub(crate) fn with_component(mut self, component: ComponentId) -> Self {
        self.0.component.get_or_insert(component);
        self
    }

    /// Records the line of the policy, unless a line nearer to the cause is already recorded.
    pub(crate) fn with_line(mut self, line: u32) -> Self {
        self.0.line.get_or_insert(line);
        self
    }

    /// The detail and any validation errors, on one line, for the operator.
    pub fn detail(&self) -> String {
        let validation_errors =
            self.0.validation_errors.iter().map(|error| format!("{} {}", error.path, error.message));
        let parts: Vec<String> = [self.0.detail.to_string()].into_iter().chain(validation_errors).collect();
        parts.iter().map(|part| part.trim()).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("; ")
    }
}

/// Prints the reason, and the detail if there is one. The text is for operators, not for clients.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.detail() {
            detail if detail.is_empty() => f.write_str(self.reason()),
            detail => write!(f, "{} ({detail})", self.reason()),
        }
    }
}

impl std::error::Error for Failure {}

impl From<Cause> for Failure {
    fn from(cause: Cause) -> Self {
        Self(Box::new(FailureInner {
            cause,
            detail: Cow::Borrowed(""),
            headers: Vec::new(),
            validation_errors: Vec::new(),
            details: Value::None,
            component: None,
            error: None,
            line: None,
            scopes: None,
            is_uncatchable: false,
        }))
    }
}

impl From<GeneralReason> for Failure {
    fn from(reason: GeneralReason) -> Self {
        Cause::General(reason).into()
    }
}

impl From<Outage> for Failure {
    fn from(outage: Outage) -> Self {
        Self::from(GeneralReason::Unavailable).because(outage.to_string())
    }
}

impl Value {
    /// The text of the member `name`, or an `internal` failure if it is not a string or a secret.
    /// Use it for a step's required arguments, whose types the checker guarantees.
    pub fn text(&self, name: &str) -> Result<&str, Failure> {
        self.get(name).as_str().ok_or_else(|| Failure::internal(format!("`{name}` is not text")))
    }
}
