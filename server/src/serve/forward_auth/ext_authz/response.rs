//! Writes Envoy's `CheckResponse` message. The field numbers are those of
//! `envoy/service/auth/v3/external_auth.proto`.

use std::collections::BTreeSet;

use bytes::Bytes;
use http::header::{SET_COOKIE, VARY};
use http::{HeaderName, HeaderValue, Response};
use wicketgate_engine::Allowed;

use super::protobuf::Writer;

/// The gRPC status codes with which a response allows and denies.
const OK: u64 = 0;
const PERMISSION_DENIED: u64 = 7;

/// An encoded response. Envoy reads only `status` to decide, and a message without one allows. So
/// there is no empty value of this type, and only an [`Allowed`] makes one that allows.
pub(super) struct CheckResponse(Writer);

impl CheckResponse {
    /// Has Envoy set the identity headers, and remove the other `reserved` headers.
    pub(super) fn allow(allowed: &Allowed, mut reserved: BTreeSet<String>) -> Self {
        let mut ok = Writer::default();
        for (name, value) in allowed.identity.headers() {
            // `headers`. Envoy would remove a header that is both set and removed.
            ok = ok.message(2, header(name, value, false));
            reserved.remove(name.as_str());
        }
        for name in reserved {
            // `headers_to_remove`
            ok = ok.text(5, &name);
        }
        for (name, value) in &allowed.reply_headers {
            // `response_headers_to_add`. As in the reverse proxy, the backend's `Vary` and
            // `Set-Cookie` are kept, and its other headers are replaced.
            ok = ok.message(6, header(name, value, name == VARY || name == SET_COOKIE));
        }
        // `ok_response`
        Self(with_status(OK).message(3, ok))
    }

    /// Has Envoy send `reply` to the client.
    pub(super) fn deny(reply: &Response<Bytes>) -> Self {
        // `status.code`, `headers` and `body`
        let mut denied = Writer::default().message(1, Writer::default().integer(1, reply.status().as_u16().into()));
        for (name, value) in reply.headers() {
            denied = denied.message(2, header(name, value, false));
        }
        denied = denied.text(3, &String::from_utf8_lossy(reply.body()));
        // `denied_response`
        Self(with_status(PERMISSION_DENIED).message(2, denied))
    }

    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.0.0
    }
}

fn with_status(code: u64) -> Writer {
    Writer::default().message(1, Writer::default().integer(1, code))
}

/// A `HeaderValueOption`. Its `append` is always written, because the default differs from one list
/// of headers to another. The value is made UTF-8, or Envoy would fail to parse the whole message.
fn header(name: &HeaderName, value: &HeaderValue, appends: bool) -> Writer {
    let header = Writer::default().text(1, name.as_str()).text(2, &String::from_utf8_lossy(value.as_bytes()));
    Writer::default().message(1, header).message(2, Writer::default().integer(1, appends.into()))
}
