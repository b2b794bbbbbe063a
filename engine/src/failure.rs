//! Why a request goes no further.

use std::borrow::Cow;
use std::fmt;

use http::{HeaderName, HeaderValue};
use wicketgate_dsl::checked::{ComponentId, ErrorId};
use wicketgate_dsl::{GeneralReason, Reason};

use crate::ports::Outage;
use crate::value::{Misfit, Value};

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

/// A refusal. The policy turns its reason into the error that the client sees.
#[derive(Clone, Debug)]
pub struct Failure(pub(crate) Box<Refusal>);

#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    pub cause: Cause,
    pub detail: Cow<'static, str>,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    pub misfits: Vec<Misfit>,
    /// The value of `error.details`.
    pub details: Value,
    /// The surface or service whose `on` lines apply.
    pub component: Option<ComponentId>,
    /// The error, when a line of the policy named it.
    pub error: Option<ErrorId>,
    pub line: Option<u32>,
    /// The scopes that would have been enough, for `WWW-Authenticate`.
    pub scopes: Option<String>,
    /// Whether the client must hear this very reason, so that `else` cannot stand in for it.
    pub is_past_else: bool,
}

impl Failure {
    /// Refuses for a general reason such as `invalid`, or one that the kind declares.
    pub fn refuse(reason: &'static str) -> Self {
        GeneralReason::named(reason).map_or(Cause::Declared(reason), Cause::General).into()
    }

    /// Says that a credential is not of this surface's kind at all, so that other `allow` lines are tried.
    pub fn unrecognized() -> Self {
        Cause::Unrecognized.into()
    }

    /// The same as [`unrecognized`](Self::unrecognized).
    #[deprecated(note = "renamed to `unrecognized`")]
    pub fn foreign() -> Self {
        Self::unrecognized()
    }

    /// Refuses a step's argument. The message is for the client and follows the name: "must be positive".
    pub fn bad_argument(name: &str, message: impl Into<String>) -> Self {
        Self::misfits(vec![Misfit::new(name, message)])
    }

    /// Reports a fault that is neither the client's nor an outage.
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

    pub(crate) fn misfits(misfits: Vec<Misfit>) -> Self {
        let mut failure = Self::from(GeneralReason::BadRequest);
        failure.0.misfits = misfits;
        failure
    }

    pub(crate) fn not_configured(variable: &str) -> Self {
        Self::from(GeneralReason::Unavailable).because(format!("{variable} is not set"))
    }

    /// Another request changed what this one read, so it starts again.
    pub(crate) fn contended() -> Self {
        Cause::WriteConflict.into()
    }

    pub(crate) fn too_contended() -> Self {
        Self::from(GeneralReason::Unavailable).because("other requests kept changing the same records")
    }

    pub(crate) fn is_contended(&self) -> bool {
        self.cause() == Cause::WriteConflict
    }

    pub(crate) fn is_foreign(&self) -> bool {
        self.cause() == Cause::Unrecognized
    }

    /// Whether `else` and `if let` may stand in for it. They answer "no", never "could not tell".
    pub fn is_catchable(&self) -> bool {
        use GeneralReason::{Ambiguous, BadRequest, Internal, RateLimited, Unavailable};
        match self.cause() {
            Cause::General(BadRequest | Ambiguous | RateLimited | Internal | Unavailable) | Cause::WriteConflict => {
                false
            }
            Cause::General(_) | Cause::Declared(_) | Cause::Unrecognized => !self.0.is_past_else,
        }
    }

    /// Stops `else` and `if let` from catching this failure, so that the client gets its error.
    #[must_use]
    pub fn uncatchable(mut self) -> Self {
        self.0.is_past_else = true;
        self
    }

    /// Replaces the cause, and keeps the detail and the headers.
    #[must_use]
    pub fn with_cause(mut self, cause: impl Into<Cause>) -> Self {
        self.0.cause = cause.into();
        self
    }

    pub(crate) fn by(mut self, component: ComponentId) -> Self {
        self.0.component.get_or_insert(component);
        self
    }

    /// Names the deciding line, unless one nearer the cause has been named.
    pub(crate) fn at(mut self, line: u32) -> Self {
        self.0.line.get_or_insert(line);
        self
    }

    /// The detail and any misfits, on one line.
    pub fn detail(&self) -> String {
        let misfits = self.0.misfits.iter().map(|misfit| format!("{} {}", misfit.path, misfit.message));
        let parts: Vec<String> = [self.0.detail.to_string()].into_iter().chain(misfits).collect();
        parts.iter().map(|part| part.trim()).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("; ")
    }
}

/// The reason, with the detail if there is one. It is for operators, not clients.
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
        Self(Box::new(Refusal {
            cause,
            detail: Cow::Borrowed(""),
            headers: Vec::new(),
            misfits: Vec::new(),
            details: Value::None,
            component: None,
            error: None,
            line: None,
            scopes: None,
            is_past_else: false,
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
    /// A member that must be a string or secret. The checker sees to that for a step's required arguments.
    pub fn text(&self, name: &str) -> Result<&str, Failure> {
        self.get(name).as_str().ok_or_else(|| Failure::internal(format!("`{name}` is not text")))
    }
}
