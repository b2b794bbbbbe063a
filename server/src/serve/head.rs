//! Checks a request's head before any handler sees it, and gives an HTTP/2 head the form that it
//! would have in HTTP/1.1. A policy therefore reads the same headers under either protocol.

use http::header::{COOKIE, HOST};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, StatusCode, Version};

/// hyper's own limit for HTTP/1.1, which it does not apply to HTTP/2.
const MAX_HEADERS: usize = 100;

/// Returns the status with which to refuse a malformed head.
pub(super) fn normalize(head: &mut Parts) -> Result<(), StatusCode> {
    if head.version == Version::HTTP_2 {
        check_fields(&head.headers)?;
        join_cookies(&mut head.headers)?;
        if head.headers.len() > MAX_HEADERS {
            return Err(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
        }
    }
    set_host(head)
}

/// Leaves the request with one host, in `Host`. With two, the policy could read one and the next
/// hop the other (RFC 9112 section 3.2, RFC 9113 section 8.3.1).
fn set_host(head: &mut Parts) -> Result<(), StatusCode> {
    let mut hosts = head.headers.get_all(HOST).into_iter();
    let (host, authority) = (hosts.next(), head.uri.authority().map(|authority| authority.as_str()));
    let is_valid = match (head.version, host, authority) {
        (Version::HTTP_2, Some(host), Some(authority)) => host.as_bytes().eq_ignore_ascii_case(authority.as_bytes()),
        (Version::HTTP_2, None, authority) => authority.is_some(),
        (version, None, _) => version == Version::HTTP_10,
        (_, Some(_), _) => true,
    };
    // User information disguises the host, as in `trusted.example@other.example`.
    if !is_valid || hosts.next().is_some() || authority.is_some_and(|authority| authority.contains('@')) {
        return Err(StatusCode::BAD_REQUEST);
    }
    // In HTTP/1.1 too, the host of an absolute target overrides `Host` (RFC 9112 section 3.2.2).
    if let Some(authority) = authority {
        let host = HeaderValue::from_str(authority).map_err(|_| StatusCode::BAD_REQUEST)?;
        head.headers.try_insert(HOST, host).map_err(|_| StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE)?;
    }
    Ok(())
}

/// Refuses the fields that HTTP/1.1 cannot carry unchanged (RFC 9113 section 8.2.1). A backend
/// would trim `"north "`, and so act on a value that the policy never saw.
fn check_fields(headers: &HeaderMap) -> Result<(), StatusCode> {
    let is_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    let is_trimmed = |value: &[u8]| value.trim_ascii().len() == value.len();
    let is_valid =
        headers.iter().all(|(name, value)| name.as_str().bytes().all(is_token) && is_trimmed(value.as_ref()));
    if is_valid { Ok(()) } else { Err(StatusCode::BAD_REQUEST) }
}

/// HTTP/2 lets a client send each cookie in a field of its own (RFC 9113 section 8.2.3).
fn join_cookies(headers: &mut HeaderMap) -> Result<(), StatusCode> {
    if headers.get_all(COOKIE).iter().nth(1).is_some() {
        let cookies: Vec<&[u8]> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
        let joined = HeaderValue::from_bytes(cookies.join(&b"; "[..]).trim_ascii());
        let joined = joined.map_err(|_| StatusCode::BAD_REQUEST)?;
        headers.try_insert(COOKIE, joined).map_err(|_| StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE)?;
    }
    Ok(())
}
