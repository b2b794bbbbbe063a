//! What the engine answers.

use std::fmt;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderName, HeaderValue, Response};
use serde::ser::{Serialize, SerializeMap, Serializer};
use wicketgate_dsl::GeneralReason;

use crate::identity::Identity;
use crate::policy::Endpoint;
use crate::value::{Text, Value};

/// What to do with a request. It will never have another case, so a `match` needs no fallback that might let one pass.
#[derive(Debug)]
#[must_use]
pub enum Outcome {
    /// Let it through.
    Allow(Allowed),
    /// Send this reply in its place: an error, or the answer of a flow.
    Reply(Response<Bytes>),
    /// Ask again [with the body](crate::Request::with_body). Nothing has been counted or spent.
    NeedsBody,
}

/// Leave for a request to pass.
#[derive(Debug)]
#[non_exhaustive]
pub struct Allowed {
    /// Who sent it.
    pub identity: Identity,
    /// Headers to add to the backend's reply, such as those of CORS.
    pub reply_headers: Vec<(HeaderName, HeaderValue)>,
}

impl Allowed {
    /// The answer when there is no backend: 200, with the identity as JSON and in headers.
    pub fn into_reply(self) -> Response<Bytes> {
        let mut reply = Response::new(Bytes::from(serde_json::to_vec(&self.identity).unwrap_or_default()));
        let headers = reply.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        let own = self.identity.headers().map(|(name, value)| (name.clone(), value.clone()));
        for (name, value) in own.chain(self.reply_headers) {
            headers.append(name, value);
        }
        reply
    }
}

/// An [`Outcome`] in a word, for logs and metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// The request may pass.
    Allow,
    /// It was refused.
    Deny,
    /// A flow or a preflight was answered.
    Reply,
    /// The engine must be asked again, with the body.
    NeedsBody,
}

impl Verdict {
    /// `allow`, `deny`, `reply` or `needs_body`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Allow => "allow",
            Self::Deny => "deny",
            Self::Reply => "reply",
            Self::NeedsBody => "needs_body",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// An [`Outcome`] and its grounds. It serializes as a record for the decision log, which holds no secret.
#[derive(Debug)]
#[must_use]
pub struct Decision<'engine> {
    pub(crate) outcome: Outcome,
    pub(crate) reason: &'static str,
    pub(crate) line: Option<u32>,
    pub(crate) endpoint: Option<Endpoint<'engine>>,
    pub(crate) error: Option<&'engine str>,
    pub(crate) remarks: Option<Box<Remarks>>,
}

/// What only refusals and flows have to say.
#[derive(Debug)]
pub(crate) struct Remarks {
    pub detail: String,
    /// Whoever was verified, which is no leave to pass.
    pub verified: Identity,
    pub fields: Vec<(Text, Value)>,
}

impl<'engine> Decision<'engine> {
    /// What to do.
    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// What to do, to keep.
    pub fn into_outcome(self) -> Outcome {
        self.outcome
    }

    /// What was decided, in a word.
    pub fn verdict(&self) -> Verdict {
        match &self.outcome {
            Outcome::Allow(_) => Verdict::Allow,
            Outcome::NeedsBody => Verdict::NeedsBody,
            Outcome::Reply(_) if self.error.is_some() => Verdict::Deny,
            Outcome::Reply(_) => Verdict::Reply,
        }
    }

    /// `allowed`, `replied`, `preflight`, `needs_body`, `failed` (a flow's own `fail`), or the reason for a refusal.
    pub fn reason(&self) -> &'static str {
        self.reason
    }

    /// The line of the policy that settled it.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// The route or flow that governs the request.
    pub fn endpoint(&self) -> Option<Endpoint<'engine>> {
        self.endpoint
    }

    /// The code of the error that the client is sent, if the request was refused.
    pub fn error(&self) -> Option<&'engine str> {
        self.error
    }

    /// More about a refusal, for operators only.
    pub fn detail(&self) -> Option<&str> {
        self.remarks.as_ref().map(|remarks| &*remarks.detail).filter(|detail| !detail.is_empty())
    }

    fn verified(&self) -> Option<&Identity> {
        match &self.outcome {
            Outcome::Allow(allowed) => Some(&allowed.identity),
            _ => self.remarks.as_ref().map(|remarks| &remarks.verified),
        }
    }
}

impl Serialize for Decision<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut record = serializer.serialize_map(None)?;
        record.serialize_entry("decision", self.verdict().as_str())?;
        record.serialize_entry("reason", self.reason)?;
        if let Some(line) = self.line {
            record.serialize_entry("line", &line)?;
        }
        if let Some(endpoint) = self.endpoint {
            record.serialize_entry("endpoint", &format_args!("{endpoint}"))?;
        }
        if let Outcome::Reply(reply) = &self.outcome {
            record.serialize_entry("status", &reply.status().as_u16())?;
        }
        let described = self.verified().map(Identity::summary).unwrap_or_default();
        for (name, text) in [("error", self.error), ("detail", self.detail())].into_iter().chain(described) {
            if let Some(text) = text {
                record.serialize_entry(name, text)?;
            }
        }
        let own = self.remarks.iter().flat_map(|remarks| &remarks.fields);
        let mut fields: Vec<(Text, Value)> = Vec::new();
        for (name, value) in self.verified().into_iter().flat_map(Identity::log_fields).chain(own) {
            fields.retain(|(earlier, _)| earlier != name);
            fields.push((name.clone(), value.clone()));
        }
        if !fields.is_empty() {
            record.serialize_entry("fields", &Value::object(fields))?;
        }
        record.end()
    }
}

/// A dry run, from [`Engine::explain`](crate::Engine::explain).
#[derive(Debug)]
#[non_exhaustive]
#[must_use]
pub struct Explanation<'engine> {
    /// What each stage found, in order.
    pub stages: Vec<Stage>,
    /// What would have been decided.
    pub decision: Decision<'engine>,
}

/// One stage of an [`Explanation`].
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Stage {
    /// `route`, `limit`, `surface`, `allow`, `body` or `step`.
    pub name: &'static str,
    /// The line of the policy.
    pub line: u32,
    /// Whether the request got past it.
    pub passed: bool,
    /// What was found. It holds no secret.
    pub finding: String,
}

/// A fault that whatever carries a request finds, for [`Engine::refuse`](crate::Engine::refuse).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The request is malformed.
    BadRequest,
    /// The request could be read in more than one way.
    Ambiguous,
    /// The sender may not ask.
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
