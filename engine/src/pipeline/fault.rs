//! The problems that a server can find outside the engine. Each maps to a general reason, so that
//! the client gets the policy's own error for it.

use wicketgate_dsl::GeneralReason;

/// A problem that the HTTP layer found, to pass to [`Engine::refuse`](crate::Engine::refuse).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The request is malformed.
    BadRequest,
    /// The request could be read in more than one way.
    Ambiguous,
    /// The sender may not use this server, such as an untrusted proxy that sends an auth
    /// subrequest.
    Forbidden,
    /// The body is over the limit.
    TooLarge,
    /// The body did not arrive in time.
    TooSlow,
    /// The upstream failed.
    BadGateway,
    /// The server cannot take more work.
    Unavailable,
}

impl Fault {
    pub(crate) fn reason(self) -> GeneralReason {
        match self {
            Self::BadRequest => GeneralReason::BadRequest,
            Self::Ambiguous => GeneralReason::Ambiguous,
            Self::Forbidden => GeneralReason::Forbidden,
            Self::TooLarge => GeneralReason::TooLarge,
            Self::TooSlow => GeneralReason::TooSlow,
            Self::BadGateway => GeneralReason::BadGateway,
            Self::Unavailable => GeneralReason::Unavailable,
        }
    }
}
