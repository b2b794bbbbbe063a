//! Compares a DPoP proof's `htu` claim with the request's URL, after the normalization of RFC 3986
//! sections 6.2.2 and 6.2.3, as RFC 9449 section 4.3 recommends.
//!
//! A WHATWG URL parser is not used because it treats more URLs as equal than those sections allow:
//! for example, `\` as `/` and `0x7f.1` as `127.0.0.1`.

use data_encoding::{HEXUPPER, HEXUPPER_PERMISSIVE};

/// Whether both are absolute HTTP URLs of the same resource, ignoring the query and fragment.
pub(super) fn equivalent(left: &str, right: &str) -> bool {
    normalise(left).is_some_and(|left| Some(left) == normalise(right))
}

pub(super) fn without_query(url: &str) -> &str {
    url.split_once(['?', '#']).map_or(url, |(before, _)| before)
}

#[derive(PartialEq)]
struct Normalised {
    secure: bool,
    host: String,
    port: u16,
    path: String,
}

/// Returns `None` if `url` is not a valid absolute HTTP URL.
fn normalise(url: &str) -> Option<Normalised> {
    let (scheme, rest) = without_query(url).split_once("://")?;
    let secure = scheme.eq_ignore_ascii_case("https");
    let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
    let (host, port) = match authority.rsplit_once(':') {
        // The last colon may be inside an IPv6 literal.
        Some((host, port)) if !port.ends_with(']') => (host, port),
        _ => (authority, ""),
    };
    // RFC 9110 section 4.2: an HTTP URL has a host and no user information.
    if !(secure || scheme.eq_ignore_ascii_case("http")) || host.is_empty() || host.contains('@') {
        return None;
    }
    let port = match port {
        "" if secure => 443,
        "" => 80,
        // Rust's integer parser accepts a leading `+`, but a port may not have one.
        digits if digits.starts_with('+') => return None,
        digits => digits.parse().ok()?,
    };
    let mut host = normalise_escapes(host)?;
    host.make_ascii_lowercase();
    Some(Normalised { secure, host, port, path: remove_dot_segments(&normalise_escapes(path)?) })
}

/// Decodes percent-encoded unreserved characters and writes other escapes in upper case. Returns
/// `None` for a malformed escape.
fn normalise_escapes(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut normal = pieces.next()?.to_owned();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        let mut decoded = [0];
        HEXUPPER_PERMISSIVE.decode_mut(digits.as_bytes(), &mut decoded).ok()?;
        let [byte] = decoded;
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            normal.push(char::from(byte));
        } else {
            normal.push('%');
            HEXUPPER.encode_append(&decoded, &mut normal);
        }
        normal.push_str(rest);
    }
    Some(normal)
}

/// Resolves `.` and `..` segments (RFC 3986 section 5.2.4). `path` is given without its leading
/// slash, and the result has one.
fn remove_dot_segments(path: &str) -> String {
    let mut normal = String::with_capacity(path.len() + 1);
    let mut segments = path.split('/').peekable();
    while let Some(segment) = segments.next() {
        if segment == ".." {
            normal.truncate(normal.rfind('/').unwrap_or(0));
        }
        if !matches!(segment, "." | "..") {
            normal.extend(["/", segment]);
        } else if segments.peek().is_none() {
            normal.push('/');
        }
    }
    normal
}
