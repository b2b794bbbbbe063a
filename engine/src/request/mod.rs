//! What the engine is asked about.

use wicketgate_dsl::GeneralReason;
mod origins;
mod reads;

use std::fmt;
use std::net::IpAddr;
use std::sync::LazyLock;

use http::header::{AsHeaderName, COOKIE};
use http::{HeaderMap, Method};
pub(crate) use origins::Origins;
pub use origins::origin_of;
pub(crate) use reads::RequestReads;

use crate::failure::Failure;

/// The largest body that a flow or a verifier reads.
pub const MAX_BODY_BYTES: usize = 1 << 20;

/// An HTTP request, borrowed from whatever received it.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub(crate) method: &'a Method,
    pub(crate) target: &'a str,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) body: Option<&'a [u8]>,
    pub(crate) ip: Option<IpAddr>,
    pub(crate) id: Option<&'a str>,
    pub(crate) routes_only: bool,
    pub(crate) flows_only: bool,
    /// Where the public accessors record what a kind reads.
    pub(crate) reads: Option<&'a RequestReads>,
}

impl Request<'static> {
    /// What a step sees when an operator or a test runs it.
    pub(crate) fn blank() -> Self {
        static NO_HEADERS: LazyLock<HeaderMap> = LazyLock::new(HeaderMap::new);
        static GET: Method = Method::GET;
        Self::new(&GET, "/", &NO_HEADERS)
    }
}

impl<'a> Request<'a> {
    /// `target` is the path and query exactly as they were sent, such as `/orders/7?page=2`.
    pub fn new(method: &'a Method, target: &'a str, headers: &'a HeaderMap) -> Self {
        Self {
            method,
            target,
            headers,
            body: None,
            ip: None,
            id: None,
            routes_only: false,
            flows_only: false,
            reads: None,
        }
    }

    /// Adds the whole body. Without it, an endpoint that reads one gives [`Outcome::NeedsBody`](crate::Outcome).
    #[must_use]
    pub fn with_body(self, body: &'a [u8]) -> Self {
        Self { body: Some(body), ..self }
    }

    /// Adds the client's address, for `request.ip`. Requests without one share a rate limit.
    #[must_use]
    pub fn with_ip(self, ip: IpAddr) -> Self {
        Self { ip: Some(ip.to_canonical()), ..self }
    }

    /// Sets `request.id`. Without this the engine makes one.
    #[must_use]
    pub fn with_id(self, id: &'a str) -> Self {
        Self { id: Some(id), ..self }
    }

    /// Refuses flows, for a proxy that would read a flow's reply as leave to pass.
    #[must_use]
    pub fn routes_only(self) -> Self {
        Self { routes_only: true, ..self }
    }

    /// Refuses routes, for a proxy that passes flows on and would show an allowed route's identity to the client.
    #[must_use]
    pub fn flows_only(self) -> Self {
        Self { flows_only: true, ..self }
    }

    pub(crate) fn recording_into(self, reads: &'a RequestReads) -> Self {
        Self { reads: Some(reads), ..self }
    }

    /// Keeps the result of the verification that is under way out of the cache.
    pub(crate) fn prevent_caching(&self) {
        if let Some(reads) = self.reads {
            reads.record_uncacheable();
        }
    }

    /// The path and the query, exactly as they were sent.
    pub fn target(&self) -> &'a str {
        self.prevent_caching();
        self.target
    }

    /// Every header, for a kind that needs repeated ones or does not know their names in advance.
    /// Otherwise use [`header`](Self::header), which rejects a header that could be read in two ways.
    pub fn headers(&self) -> &'a HeaderMap {
        self.prevent_caching();
        self.headers
    }

    /// The method.
    pub fn method(&self) -> &'a Method {
        self.prevent_caching();
        self.method
    }

    /// The path as it was sent, without the query.
    pub fn path(&self) -> &'a str {
        self.target().split_once('?').map_or(self.target, |(path, _)| path)
    }

    /// The client's address, if it was given.
    pub fn ip(&self) -> Option<IpAddr> {
        self.prevent_caching();
        self.ip
    }

    /// `request.id`, if it was given or has been made.
    pub fn id(&self) -> Option<&'a str> {
        self.prevent_caching();
        self.id
    }

    /// The body, if it was given. A surface that declares `reads_body` always gets it.
    pub fn body(&self) -> Option<&'a [u8]> {
        self.prevent_caching();
        self.body
    }

    /// A header's value. One that is repeated, or is not UTF-8, refuses the request.
    pub fn header(&self, name: impl AsHeaderName) -> Result<Option<&'a str>, Failure> {
        let values = match self.reads.filter(|reads| reads.is_recording()) {
            Some(reads) => {
                // `AsHeaderName` has no accessor for the name, but a map's entry has one.
                let name = HeaderMap::<()>::default().try_entry(name).map(|entry| entry.key().clone());
                let Ok(name) = name else { return Ok(None) };
                reads.record_header(name.clone());
                self.headers.get_all(name)
            }
            None => self.headers.get_all(name),
        };
        let mut values = values.into_iter();
        let Some(value) = values.next() else { return Ok(None) };
        if values.next().is_some() {
            return Err(
                Failure::from(GeneralReason::Ambiguous).because("a header that decides the request is repeated")
            );
        }
        let text = str::from_utf8(value.as_bytes());
        text.map(Some).map_err(|_| {
            Failure::from(GeneralReason::Ambiguous).because("a header that decides the request is not UTF-8")
        })
    }

    /// A cookie's value. A cookie that is repeated, or is not UTF-8, fails as `ambiguous`.
    pub fn cookie(&self, name: &str) -> Result<Option<&'a str>, Failure> {
        self.prevent_caching();
        // HTTP/2 may split the cookies over several headers, and other cookies need not be UTF-8.
        let pairs =
            self.headers.get_all(COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let mut values = pairs.filter_map(|pair| pair.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"="));
        let Some(value) = values.next() else { return Ok(None) };
        match (str::from_utf8(value), values.next()) {
            (Ok(text), None) => Ok(Some(text)),
            _ => Err(Failure::from(GeneralReason::Ambiguous)
                .because("a cookie that decides the request is repeated, or is not UTF-8")),
        }
    }

    /// The address as a rate limit sees it. One IPv6 subscriber holds a whole /64 (RFC 6177).
    pub(crate) fn network(&self) -> Option<String> {
        self.ip.map(|ip| match ip {
            IpAddr::V4(address) => address.to_string(),
            IpAddr::V6(address) => format!("{:x}/64", address.to_bits() >> 64),
        })
    }

    /// A query parameter's decoded value. It fails as `ambiguous` if a backend could read another
    /// value, for example because the parameter is repeated.
    pub fn query(&self, name: &str) -> Result<Option<String>, Failure> {
        let Some((_, query)) = self.target().split_once('?') else { return Ok(None) };
        let ambiguous =
            || Failure::from(GeneralReason::Ambiguous).because("a query parameter could be read in two ways");
        let mut found = None;
        // Some frameworks also split at `;`, or read `name[]` as `name`.
        for pair in query.split('&') {
            for (key, value) in pair.split(';').flat_map(|part| url::form_urlencoded::parse(part.as_bytes())) {
                let stem = key.split('[').next().unwrap_or_default();
                if !stem.eq_ignore_ascii_case(name) {
                    continue;
                }
                let is_plain = key == name && !pair.contains(';') && decodes_to_utf8(pair.as_bytes());
                if !is_plain || found.replace(value.into_owned()).is_some() {
                    return Err(ambiguous());
                }
            }
        }
        Ok(found)
    }
}

/// The form decoder turns all other bytes into one replacement character, which would make different values equal.
pub(crate) fn decodes_to_utf8(form: &[u8]) -> bool {
    percent_encoding::percent_decode(form).decode_utf8().is_ok()
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.path())
    }
}
