//! How each proxy asks for a decision, and how it must be answered.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode};
use wicketgate_engine::Allowed;

use crate::body::Refusal;
use crate::{ConfigError, headers};

/// Marks a check with its proxy's name, so that a server that would read it as another request can refuse it.
pub(crate) const CHECK_HEADER: &str = "x-wicketgate-check";
pub(super) static CHECK: HeaderName = HeaderName::from_static(CHECK_HEADER);
/// Marks what Envoy passes on, since its checks look like any request.
pub(crate) const FLOW_HEADER: &str = "x-wicketgate-flow";
static FLOW: HeaderName = HeaderName::from_static(FLOW_HEADER);
/// A refusal's real status, for proxies that relay only some.
pub(crate) const STATUS_HEADER: &str = "x-wicketgate-status";
/// A refusal's body, which nginx would drop.
pub(crate) const BODY_HEADER: &str = "x-wicketgate-body";

/// A proxy that asks Wicketgate about each request. It parses from, and prints as, its name in lower case.
///
/// Each check must carry that name in `X-Wicketgate-Check`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Proxy {
    /// `auth_request`, with `X-Original-Method` and `X-Original-URI`.
    Nginx,
    /// `forward_auth`, with `X-Forwarded-Method` and `X-Forwarded-Uri`.
    Caddy,
    /// `ForwardAuth`, with `X-Forwarded-Method` and `X-Forwarded-Uri`.
    Traefik,
    /// `ext_authz` over HTTP, with the client's own method and path.
    Envoy,
}

/// What a proxy wants.
pub(super) enum Question<'a> {
    /// Whether this request may go to the backend.
    Check(Method, &'a str),
    /// The answer to a flow or a preflight, which it has passed on.
    Flow,
}

impl Proxy {
    /// Every proxy.
    pub const ALL: &[Self] = &[Self::Nginx, Self::Caddy, Self::Traefik, Self::Envoy];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Nginx => "nginx",
            Self::Caddy => "caddy",
            Self::Traefik => "traefik",
            Self::Envoy => "envoy",
        }
    }

    pub(super) fn named_in(mark: &HeaderValue) -> Option<Self> {
        Self::ALL.iter().copied().find(|proxy| mark == proxy.name())
    }

    /// Reads this dialect's headers and no others, since the proxy leaves the others in the client's hands.
    pub(super) fn question<'a>(
        self,
        method: &Method,
        target: &'a str,
        headers: &'a HeaderMap,
    ) -> Result<Question<'a>, Refusal> {
        let names = match self {
            Self::Envoy if headers.contains_key(&FLOW) => return Ok(Question::Flow),
            Self::Envoy => return Ok(Question::Check(method.clone(), target)),
            Self::Nginx => ["x-original-method", "x-original-uri"],
            Self::Caddy | Self::Traefik => ["x-forwarded-method", "x-forwarded-uri"],
        };
        let [methods, targets] = names.map(|name| headers.get_all(name).into_iter());
        let first_two = |mut values: http::header::ValueIter<'a, HeaderValue>| (values.next(), values.next());
        let question = match (first_two(methods), first_two(targets)) {
            ((None, _), (None, _)) => Some(Question::Flow),
            ((Some(method), None), (Some(target), None)) => (Method::from_bytes(method.as_bytes()).ok())
                .zip(str::from_utf8(target.as_bytes()).ok())
                .map(|(method, target)| Question::Check(method, target)),
            _ => None,
        };
        question.ok_or((wicketgate_engine::Fault::BadRequest, "a check needs one method header and one URI header"))
    }

    /// A refusal in a form that this proxy relays.
    pub(super) fn refusal(self, mut reply: Response<Bytes>) -> Response<Bytes> {
        let status = reply.status();
        let is_relayed = match self {
            Self::Caddy | Self::Traefik => return reply,
            Self::Envoy if !status.is_server_error() => return reply,
            // Envoy takes a 5xx for a failure of its own, which it can be set to let through.
            Self::Envoy => false,
            Self::Nginx => {
                let body = as_header(reply.body());
                reply.headers_mut().extend(body.map(|body| (const { HeaderName::from_static(BODY_HEADER) }, body)));
                status == StatusCode::UNAUTHORIZED
            }
        };
        reply.headers_mut().insert(STATUS_HEADER, status.as_u16().into());
        if !is_relayed {
            *reply.status_mut() = StatusCode::FORBIDDEN;
        }
        reply
    }
}

/// Of the bytes that a header cannot hold, compact JSON leaves only DEL unescaped, and only within strings.
fn as_header(json: &Bytes) -> Option<HeaderValue> {
    HeaderValue::from_maybe_shared(json.clone())
        .or_else(|_| String::from_utf8_lossy(json).replace('\x7f', "\\u007f").try_into())
        .ok()
}

/// 200 with no body, which every proxy takes as leave to pass.
///
/// It reuses the room of the request's headers, which hyper then keeps for the connection's next request.
pub(super) fn leave_to_pass(allowed: Allowed, mut spent: HeaderMap) -> Response<Bytes> {
    let mut reply = Response::<Bytes>::default();
    spent.clear();
    *reply.headers_mut() = spent;
    headers::add_identity(reply.headers_mut(), &allowed.identity);
    headers::add_to_reply(reply.headers_mut(), allowed.reply_headers);
    reply
}

impl FromStr for Proxy {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        (Self::ALL.iter().copied().find(|proxy| proxy.name() == name))
            .ok_or_else(|| ConfigError::new(format!("{name:?} is not one of nginx, caddy, traefik and envoy")))
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
