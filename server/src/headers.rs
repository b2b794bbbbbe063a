//! Edits the headers of an allowed request and of its response. The tower layer, the warp filter,
//! the reverse proxy and forward-auth share these functions.

use http::header::{SET_COOKIE, VARY};
use http::{HeaderMap, HeaderName, HeaderValue};
use wicketgate_engine::Identity;

/// Removes every header whose lower-case name satisfies `is_unwanted`.
pub(crate) fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&str) -> bool) {
    let unwanted: Vec<HeaderName> = headers.keys().filter(|name| is_unwanted(name.as_str())).cloned().collect();
    for name in unwanted {
        headers.remove(name);
    }
}

/// Sets the policy's identity headers, which tell the backend who the caller is.
pub(crate) fn add_identity(headers: &mut HeaderMap, identity: &Identity) {
    for (name, value) in identity.headers() {
        // `insert` would panic on a full map. Omitting the header is safe, because any copy that
        // the client sent has already been removed.
        headers.try_insert(name, value.clone()).ok();
    }
}

/// Adds the policy's response headers. They replace the backend's, because a browser rejects a
/// response with two `Access-Control-Allow-Origin` headers. `Vary` and `Set-Cookie` may repeat, so
/// the backend's values of those are kept.
pub(crate) fn add_to_reply(headers: &mut HeaderMap, additions: Vec<(HeaderName, HeaderValue)>) {
    for (name, _) in additions.iter().filter(|(name, _)| name != VARY && name != SET_COOKIE) {
        headers.remove(name);
    }
    for (name, value) in additions {
        headers.append(name, value);
    }
}
