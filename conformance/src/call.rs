//! Builds and sends one HTTP request of a conformance case, records it in the transcript, and gives
//! the test the reply to inspect.

use std::pin::Pin;

use bytes::Bytes;
use http::header::HOST;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request};
use serde_json::Value;

use crate::{Case, PUBLIC_URL};

/// A request under construction. Await it to send it.
#[must_use]
pub struct Call<'a> {
    case: &'a Case,
    request: Request<Bytes>,
    is_recorded: bool,
}

impl<'a> Call<'a> {
    pub(crate) fn new(case: &'a Case, method: Method, target: String) -> Self {
        let request = Request::builder().method(method).uri(target).body(Bytes::new()).unwrap();
        Self { case, request, is_recorded: true }
    }

    /// Adds a header, keeping any others of the same name.
    pub fn header(mut self, name: &str, value: impl AsRef<str>) -> Self {
        self.request.headers_mut().append(name.parse::<HeaderName>().unwrap(), value.as_ref().parse().unwrap());
        self
    }

    /// Adds `Authorization: Bearer`.
    pub fn bearer(self, token: impl AsRef<str>) -> Self {
        self.header("authorization", format!("Bearer {}", token.as_ref()))
    }

    /// Sets a JSON body.
    pub fn json(self, body: Value) -> Self {
        self.body("application/json", body.to_string())
    }

    /// Sets the body byte for byte.
    pub fn body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
        *self.request.body_mut() = body.into();
        self.header("content-type", content_type)
    }

    /// Leaves the request out of the snapshot, so it does not count towards coverage. Use this for
    /// set-up requests that another case already shows.
    pub fn unrecorded(self) -> Self {
        Self { is_recorded: false, ..self }
    }

    /// Sends the request, and panics unless the reply has this status.
    pub async fn expect(self, status: u16) -> Reply {
        let line = format!("{} {}", self.request.method(), self.request.uri());
        let reply = self.await;
        assert_eq!(reply.status, status, "{line}\n{}\n{}", reply.body, reply.decision);
        reply
    }

    /// Sends the request, and panics unless it is denied with this status and this error code.
    pub async fn expect_denied(self, status: u16, code: &str) -> Reply {
        let reply = self.expect(status).await;
        assert_eq!(reply.decision["error"], code, "{}", reply.decision);
        reply
    }

    async fn send(mut self) -> Reply {
        // Refresh any JWKS first. Otherwise the server's timer would fetch it at an unpredictable
        // point in the transcript.
        self.case.engine.maintain().await;
        let transcript = &self.case.transcript;
        let start = transcript.len();
        transcript.request(">", &self.request);
        let host = HeaderValue::from_static(PUBLIC_URL.trim_start_matches("https://"));
        self.request.headers_mut().entry(HOST).or_insert(host);
        let (response, decision) = self.case.server.exchange(self.request).await;
        transcript.response("<", &response);
        transcript.decision(&decision);
        if !self.is_recorded {
            transcript.truncate(start);
        }
        let (parts, body) = response.into_parts();
        Reply {
            status: parts.status.as_u16(),
            headers: parts.headers,
            json: serde_json::from_slice(&body).unwrap_or_default(),
            body: String::from_utf8(body.into()).unwrap(),
            decision,
        }
    }
}

impl<'a> IntoFuture for Call<'a> {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + 'a>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.send())
    }
}

/// The server's response, with the decision that produced it.
#[derive(Debug)]
pub struct Reply {
    /// The status.
    pub status: u16,
    /// The headers.
    pub headers: HeaderMap,
    /// The body.
    pub body: String,
    /// The body as JSON, or `null` if it is not JSON.
    pub json: Value,
    /// The decision as the decision log would record it.
    pub decision: Value,
}

impl Reply {
    /// The string at a JSON pointer into the body, such as `"/data/0/id"`.
    #[track_caller]
    pub fn text(&self, pointer: &str) -> String {
        let found = self.json.pointer(pointer).and_then(Value::as_str);
        found.unwrap_or_else(|| panic!("there is no string at {pointer} in {}", self.body)).to_owned()
    }

    /// The value of a header.
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_else(|| panic!("there is no {name} in {:?}", self.headers)).to_str().unwrap()
    }
}
