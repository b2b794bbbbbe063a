//! Header names that backends confuse, and names that a policy or a client may not set. The
//! checker, the engine, the server and the proxy exports all use these definitions.
//!
//! CGI, and frameworks that descend from it, turn every punctuation mark in a header's name into
//! `_`. Such a backend reads `X_Auth.Subject` as `X-Auth-Subject`, so a client could forge an
//! identity header by spelling it differently. All names here are in lower case.

/// Every name with this prefix is reserved, so that a later release can add a header that no client
/// or policy could have set.
pub const RESERVED_PREFIX: &str = "x-wicketgate-";

/// The headers in which a proxy tells a backend where a request came from. `proxy` is among them
/// because CGI turns it into the variable `HTTP_PROXY`, which redirects the backend's own requests.
pub const SET_BY_PROXIES: [&str; 8] = [
    "forwarded",
    "proxy",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-port",
    "x-forwarded-prefix",
    "x-forwarded-proto",
    "x-real-ip",
];

#[inline]
fn normalize_byte(byte: u8) -> u8 {
    if byte.is_ascii_alphanumeric() { byte } else { b'-' }
}

/// The one spelling of all the names that [`collide`] with `name`.
pub fn normalize(name: &str) -> String {
    name.bytes().map(|byte| char::from(normalize_byte(byte))).collect()
}

/// Whether a backend could take the two names for one.
#[inline]
pub fn collide(a: &str, b: &str) -> bool {
    a.len() == b.len() && a.bytes().zip(b.bytes()).all(|(a, b)| a == b || normalize_byte(a) == normalize_byte(b))
}

/// Whether a backend could take `name` for a name that starts with `prefix`.
#[inline]
pub fn starts_with(name: &str, prefix: &str) -> bool {
    name.get(..prefix.len()).is_some_and(|start| collide(start, prefix))
}
