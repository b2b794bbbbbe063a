//! The headers that concern one hop, which a reverse proxy reads, removes and writes anew.

use std::net::IpAddr;

use http::header::{CONNECTION, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use wicketgate_dsl::header_names;

use super::client_address::FORWARDED_FOR;
use crate::headers::remove_where;

/// RFC 9110 section 7.6.1, and `Proxy`, which CGI turns into the variable `HTTP_PROXY`.
const HOP_BY_HOP: [&str; 10] = [
    "connection",
    "keep-alive",
    "proxy",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

fn tokens<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let lines = headers.get_all(name).into_iter();
    lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b',')).map(<[u8]>::trim_ascii)
}

pub(super) fn has_token(headers: &HeaderMap, name: &HeaderName, wanted: &str) -> bool {
    tokens(headers, name).any(|token| token.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// No other upgrade is passed on: after one to HTTP/2, later requests would go unchecked.
pub(super) fn asks_for_websocket(method: &Method, headers: &HeaderMap) -> bool {
    method == Method::GET && has_token(headers, &CONNECTION, "upgrade") && has_token(headers, &UPGRADE, "websocket")
}

pub(super) fn name_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// hyper undoes one `chunked` and no other coding, so the next hop would get the rest with no label.
pub(super) fn is_plainly_framed(headers: &HeaderMap) -> bool {
    let mut codings = tokens(headers, &TRANSFER_ENCODING);
    codings.next().is_none_or(|coding| coding.eq_ignore_ascii_case(b"chunked")) && codings.next().is_none()
}

pub(super) fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let named: Vec<HeaderName> = tokens(headers, &CONNECTION).filter_map(|name| name.try_into().ok()).collect();
    remove_where(headers, |sent| HOP_BY_HOP.iter().any(|name| header_names::collide(sent, name)));
    for name in named {
        headers.remove(name);
    }
}

/// Replaces whatever the request says of its origin with what is known.
pub(super) fn describe_client(headers: &mut HeaderMap, client: IpAddr, public_url: &str) {
    remove_where(headers, |sent| {
        header_names::starts_with(sent, "x-forwarded-")
            || header_names::SET_BY_PROXIES.iter().any(|name| header_names::collide(sent, name))
    });
    let (scheme, rest) = public_url.split_once("://").unwrap_or_default();
    let known = [
        (FORWARDED_FOR.clone(), &*client.to_string()),
        (const { HeaderName::from_static("x-forwarded-proto") }, scheme),
        (const { HeaderName::from_static("x-forwarded-host") }, rest.split('/').next().unwrap_or_default()),
    ]
    .map(|(name, text)| Some((name, HeaderValue::from_str(text).ok()?)));
    headers.extend(known.into_iter().flatten());
}
