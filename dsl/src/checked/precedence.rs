//! Which endpoint wins when several match a request: the most specific one, whatever the order in
//! the file. The router, the proxy exports and `diff` all read the order from here.

use std::borrow::Cow;

use super::{Endpoint, Segment};

/// An endpoint's place in the order of matching. Of the endpoints that match a request, the one
/// with the lowest precedence value handles it.
///
/// Paths are compared first, segment by segment from the left: text comes before `{name}`, which
/// comes before `{name...}`. The method breaks a tie.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Precedence {
    path: Vec<u8>,
    method: u8,
}

impl Precedence {
    pub(crate) fn new(method: Option<&str>, segments: &[Segment]) -> Self {
        let path = segments.iter().map(|segment| match segment {
            Segment::Literal(_) => 0,
            Segment::Parameter(_) => 1,
            Segment::Rest(_) => 2,
        });
        // A `GET` endpoint also takes `HEAD`, so an endpoint written for `HEAD` must come before
        // it.
        let method = match method {
            Some("HEAD") => 0,
            Some(_) => 1,
            None => 2,
        };
        Self { path: path.collect(), method }
    }
}

impl Endpoint {
    /// The methods that the endpoint takes. The list is empty for `ANY`.
    pub fn methods(&self) -> Vec<&str> {
        match self.method.as_deref() {
            // HEAD is GET without the content (RFC 9110 section 9.3.2), so the same rule guards it.
            Some("GET") => vec!["GET", "HEAD"],
            other => other.into_iter().collect(),
        }
    }

    /// Whether the endpoint takes requests with this method.
    pub fn takes(&self, method: &str) -> bool {
        self.method.is_none() || self.methods().contains(&method)
    }

    /// Whether the path ends in `{name...}`.
    pub fn is_catch_all(&self) -> bool {
        matches!(self.segments.last(), Some(Segment::Rest(_)))
    }

    /// Whether the policy wrote the path with a trailing slash.
    pub fn has_trailing_slash(&self) -> bool {
        self.path.len() > 1 && self.path.ends_with('/')
    }
}

/// A path segment as a backend that ignores case reads it.
#[inline]
pub fn fold_case(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return Cow::Borrowed(text);
    }
    // Going through upper case maps letters such as the long s and the dotless i to `s` and `i`.
    Cow::Owned(text.to_uppercase().to_lowercase())
}
