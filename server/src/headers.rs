//! The headers that only Wicketgate may send to a backend.

use http::header::{SET_COOKIE, VARY};
use http::{HeaderMap, HeaderName, HeaderValue};
use wicketgate_dsl::header_names::{self, RESERVED_PREFIX};
use wicketgate_engine::{Identity, Policy};

/// Frameworks that honour these would serve another path than the one whose rule was checked.
const PATH_OVERRIDES: [&str; 2] = ["x-original-url", "x-rewrite-url"];

/// The log's detail for a request whose reserved header can only be refused.
#[cfg(feature = "warp")]
pub(crate) const SENT_RESERVED: &str = "the client's own copy of a reserved header would reach the backend";

pub(crate) fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&str) -> bool) {
    let unwanted: Vec<HeaderName> = headers.keys().filter(|name| is_unwanted(name.as_str())).cloned().collect();
    for name in unwanted {
        headers.remove(name);
    }
}

/// Names in lower case, which a client may not use in any spelling. Nor may it use [`RESERVED_PREFIX`].
#[derive(Debug)]
pub(crate) struct ReservedHeaders(pub Vec<String>);

impl ReservedHeaders {
    pub(crate) fn of(policy: &Policy) -> Self {
        Self(policy.identity_headers().into_iter().chain(PATH_OVERRIDES).map(str::to_owned).collect())
    }

    fn covers(&self, sent: &str) -> bool {
        header_names::starts_with(sent, RESERVED_PREFIX) || self.0.iter().any(|name| header_names::collide(sent, name))
    }

    #[cfg(feature = "warp")]
    pub(crate) fn are_in(&self, headers: &HeaderMap) -> bool {
        headers.keys().any(|sent| self.covers(sent.as_str()))
    }

    pub(crate) fn remove_from(&self, headers: &mut HeaderMap) {
        remove_where(headers, |sent| self.covers(sent));
    }
}

pub(crate) fn add_identity(headers: &mut HeaderMap, identity: &Identity) {
    for (name, value) in identity.headers() {
        // A map too full to take it holds no client's copy either.
        headers.try_insert(name, value.clone()).ok();
    }
}

/// The policy's headers replace the backend's, since a browser refuses two of `Access-Control-Allow-Origin`.
pub(crate) fn add_to_reply(headers: &mut HeaderMap, additions: Vec<(HeaderName, HeaderValue)>) {
    for (name, _) in additions.iter().filter(|(name, _)| name != VARY && name != SET_COOKIE) {
        headers.remove(name);
    }
    for (name, value) in additions {
        headers.append(name, value);
    }
}
