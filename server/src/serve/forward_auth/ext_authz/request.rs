//! Reads the client's request out of Envoy's `CheckRequest` message. The field numbers are those of
//! `envoy/service/auth/v3/attribute_context.proto`.
//!
//! The body is never read. Envoy says in a header whether it sent the whole body, and a client can
//! forge that header when Envoy sends none.

use std::net::IpAddr;

use http::header::HOST;
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use wicketgate_engine::Fault;

use super::protobuf::{Malformed, Reader};
use crate::body::RequestError;

/// The limit that the listener applies to a request that arrives directly.
const MAX_HEADERS: usize = 100;

pub(super) const MALFORMED: RequestError =
    RequestError { fault: Fault::BadRequest, detail: "the gRPC message does not describe a valid HTTP request" };
const HEAD_TOO_LARGE: RequestError =
    RequestError { fault: Fault::TooLarge, detail: "the request's headers are over the limit" };

impl From<Malformed> for RequestError {
    fn from(Malformed: Malformed) -> Self {
        MALFORMED
    }
}

/// The request that Envoy asks about.
pub(super) struct CheckRequest {
    pub method: Method,
    /// The path and query, not decoded.
    pub target: String,
    pub headers: HeaderMap,
    /// The address that connected to Envoy. A Unix socket has none.
    pub source: Option<IpAddr>,
}

impl CheckRequest {
    pub(super) fn parse(message: &[u8], max_head_bytes: usize) -> Result<Self, RequestError> {
        let attributes = Reader(message).message(1)?;
        // `source.address.socket_address.address`
        let source = text(attributes.message(1)?.message(1)?.message(1)?.bytes(2)?)?;
        // `request.http`
        let http = attributes.message(4)?.message(2)?;
        let (method, target, host) = (http.bytes(2)?, text(http.bytes(4)?)?, http.bytes(5)?);
        // These are the bytes that no request line can hold.
        if target.is_empty() || target.bytes().any(|byte| byte == b' ' || byte.is_ascii_control()) {
            return Err(MALFORMED);
        }
        let mut headers = parse_headers(http)?;
        if !host.is_empty() {
            headers.insert(HOST, HeaderValue::from_bytes(host).map_err(|_| MALFORMED)?);
        }
        let header_bytes: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        if method.len() + target.len() + header_bytes > max_head_bytes {
            return Err(HEAD_TOO_LARGE);
        }
        Ok(Self {
            method: Method::from_bytes(method).map_err(|_| MALFORMED)?,
            target: target.to_owned(),
            headers,
            source: source.parse().ok().map(|address: IpAddr| address.to_canonical()),
        })
    }
}

/// Envoy fills one of two fields. By default it is the map `headers`, in which repeated headers are
/// joined with commas. With `encode_raw_headers` it is the list `header_map.headers`.
fn parse_headers(http: Reader<'_>) -> Result<HeaderMap, RequestError> {
    let mut headers = HeaderMap::new();
    for (mut list, number) in [(http, 3), (http.message(13)?, 1)] {
        while let Some(entry) = list.next(number)?.map(Reader) {
            let (name, value, raw_value) = (entry.bytes(1)?, entry.bytes(2)?, entry.bytes(3)?);
            // Pseudo-headers such as `:path` repeat the message's own fields.
            if name.starts_with(b":") {
                continue;
            }
            if headers.len() >= MAX_HEADERS {
                return Err(HEAD_TOO_LARGE);
            }
            let value = if raw_value.is_empty() { value } else { raw_value };
            let name = HeaderName::from_bytes(name).map_err(|_| MALFORMED)?;
            headers.append(name, HeaderValue::from_bytes(value.trim_ascii()).map_err(|_| MALFORMED)?);
        }
    }
    Ok(headers)
}

fn text(bytes: &[u8]) -> Result<&str, Malformed> {
    str::from_utf8(bytes).map_err(|_| Malformed)
}
