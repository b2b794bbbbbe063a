//! The reasons for which a request is denied or a step fails. A policy's `on` lines map each
//! reason to the error that the client sees.

/// A reason that a kind declares, in addition to the [general reasons](GeneralReason).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reason {
    /// The name in `on` lines and in the log.
    pub name: &'static str,
    /// A broader reason, either general or of the same kind. Its error applies when no `on` line
    /// names this reason.
    pub parent: &'static str,
    /// One sentence for the manual.
    pub doc: &'static str,
}

impl Reason {
    /// Declare this reason if a request can select the account that a credential acts on.
    pub const OTHER_ACCOUNT: Self =
        Self::new("other_account", "forbidden", "The account header names an account that the caller cannot reach.");

    /// Declares a special case of the reason `parent`.
    pub const fn new(name: &'static str, parent: &'static str, doc: &'static str) -> Self {
        Self { name, parent, doc }
    }
}

macro_rules! general_reasons {
    ($($variant:ident = ($name:literal, $parent:expr, $status:literal, $message:literal),)*) => {
        /// A reason that every policy has. Each has a built-in error of the same name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum GeneralReason {
            $(#[doc = concat!("`", $name, "`: ", $message)] $variant,)*
        }

        impl GeneralReason {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The general reason with this name, if there is one.
            #[inline]
            pub fn named(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// The name in `on` lines and in the log, which is also the built-in error's code.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// The broader reason whose `on` line applies when no line names this reason.
            pub(crate) const fn parent(self) -> Option<Self> {
                match self {
                    $(Self::$variant => $parent,)*
                }
            }

            /// The status and the message of the built-in error.
            pub(crate) const fn built_in_error(self) -> (u16, &'static str) {
                match self {
                    $(Self::$variant => ($status, $message),)*
                }
            }
        }
    };
}

general_reasons! {
    Missing = ("missing", None, 401, "This request needs a credential."),
    Invalid = ("invalid", None, 401, "The credential is not valid."),
    Expired = ("expired", Some(Self::Invalid), 401, "The credential has expired."),
    Forbidden = ("forbidden", None, 403, "The credential does not allow this request."),
    WrongTenant = ("wrong_tenant", Some(Self::Forbidden), 403, "The credentials belong to different tenants."),
    CrossOrigin = ("cross_origin", Some(Self::Forbidden), 403, "This origin may not send this request."),
    BadRequest = ("bad_request", None, 400, "The request is not valid."),
    Ambiguous = ("ambiguous", Some(Self::BadRequest), 400, "The request could be read in more than one way."),
    NotFound = ("not_found", None, 404, "There is no such record."),
    NoRoute = ("no_route", Some(Self::NotFound), 404, "There is no such route."),
    WrongMethod = ("wrong_method", None, 405, "This route does not take this method."),
    Conflict = ("conflict", None, 409, "The record exists already."),
    TooLarge = ("too_large", None, 413, "The request body is too large."),
    TooSlow = ("too_slow", None, 408, "The request took too long to arrive."),
    RateLimited = ("rate_limited", None, 429, "Too many requests. Try again later."),
    Internal = ("internal", None, 500, "The request could not be decided."),
    BadGateway = ("bad_gateway", None, 502, "The service behind this gateway did not answer."),
    Unavailable = ("unavailable", None, 503, "A service that this request needs is unavailable."),
}
