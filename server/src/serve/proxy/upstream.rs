//! The reverse proxy's HTTP client. It sends an allowed request to the backend, streams the
//! response back, and tunnels WebSocket connections.

use std::error::Error;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, EXPECT, HOST, TRANSFER_ENCODING, UPGRADE};
use http::uri::{Authority, Scheme};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, Version};
use http_body::Body;
use hyper::upgrade::OnUpgrade;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::sync::watch;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};
use warp::reply::Response;
use wicketgate_engine::Fault;

use super::hop_headers::{has_supported_framing, has_token, remove_hop_by_hop, set_websocket_upgrade};
use super::upload::Upload;
use crate::body::TOO_LARGE;
use crate::serve::listener::{Phase, reached};
use crate::serve::request::RequestBody;
use crate::serve::response::with_trailers;
use crate::{ConfigError, Limits};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Node and Apache close an idle connection after 5 s. Closing ours sooner avoids sending a request
/// on a connection that the backend is closing.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// The backend to which the reverse proxy sends allowed requests. Parse it from an origin, such as
/// `http://127.0.0.1:3000`. An `https` backend is verified against the system's root certificates.
#[derive(Clone, Debug)]
pub struct Upstream {
    scheme: Scheme,
    authority: Authority,
    client: Client<HttpsConnector<HttpConnector>, Upload>,
}

impl FromStr for Upstream {
    type Err = ConfigError;

    fn from_str(url: &str) -> Result<Self, ConfigError> {
        let (scheme, authority) = parse_origin(url).ok_or_else(|| {
            ConfigError::new("the upstream must be like http://127.0.0.1:3000, with no user, path or query")
        })?;
        let mut roots = RootCertStore::empty();
        if scheme == Scheme::HTTPS {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        let tls = ClientConfig::builder_with_provider(Arc::new(crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(|error| ConfigError::new(format!("cannot set up TLS: {error}")))?;
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let connector =
            HttpsConnectorBuilder::new().with_tls_config(tls.with_root_certificates(roots).with_no_client_auth());
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(POOL_IDLE_TIMEOUT)
            .build(connector.https_or_http().enable_http1().wrap_connector(tcp));
        Ok(Self { scheme, authority, client })
    }
}

/// Parses an `http` or `https` URL that has only a scheme, a host and an optional port.
pub(crate) fn parse_origin(url: &str) -> Option<(Scheme, Authority)> {
    let uri: Uri = url.parse().ok()?;
    let (scheme, authority) = (uri.scheme()?, uri.authority()?);
    let is_bare = uri.path() == "/" && uri.query().is_none() && !url.contains(['@', '#']);
    let has_host =
        !authority.host().is_empty() && (authority.port().is_some() || authority.host() == authority.as_str());
    (is_bare && has_host && [Scheme::HTTP, Scheme::HTTPS].contains(scheme)).then(|| (scheme.clone(), authority.clone()))
}

/// An allowed request, with its headers cleaned and the identity headers added.
pub(crate) struct UpstreamRequest<'a> {
    pub method: Method,
    pub target: &'a Uri,
    pub headers: HeaderMap,
    pub body: RequestBody,
    /// The client's side of a WebSocket, if it asked for one.
    pub upgrade: Option<OnUpgrade>,
}

impl Upstream {
    /// Explains a failed request for the log, with advice if the backend could not be reached.
    fn describe_error(&self, error: &hyper_util::client::legacy::Error) -> String {
        if !error.is_connect() {
            return with_causes(error);
        }
        let tls_hint = if self.scheme == Scheme::HTTPS { ", and that it speaks TLS" } else { "" };
        let (scheme, authority, causes) = (&self.scheme, &self.authority, with_causes(error.source().unwrap_or(error)));
        format!("cannot connect to {scheme}://{authority} ({causes}); check that the backend listens there{tls_hint}")
    }

    /// Returns the backend's response, or a fault and its explanation for the log.
    pub(crate) async fn send(
        &self,
        outgoing: UpstreamRequest<'_>,
        limits: &Limits,
        phases: &watch::Receiver<Phase>,
    ) -> Result<Response, (Fault, String)> {
        let UpstreamRequest { method, target, mut headers, body, upgrade } = outgoing;
        if body.size_hint().lower() > limits.upstream_body_bytes {
            return Err((TOO_LARGE.fault, TOO_LARGE.detail.to_owned()));
        }
        // The client's `Host` could select another virtual host on the backend. hyper writes the
        // upstream's own in its place.
        headers.remove(HOST);
        headers.remove(EXPECT);
        // The framing is written anew from the body that will be sent. A backend that framed the
        // body otherwise would read the remainder as a second, unauthorized request (request
        // smuggling).
        let had_length = headers.remove(CONTENT_LENGTH).is_some();
        match body.size_hint().exact() {
            Some(0) if !had_length => None,
            Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
            None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
        };
        if upgrade.is_some() {
            set_websocket_upgrade(&mut headers);
        }
        let mut uri = target.clone().into_parts();
        (uri.scheme, uri.authority) = (Some(self.scheme.clone()), Some(self.authority.clone()));
        let (upload, mut monitor) = Upload::new(body, limits);
        let mut request = http::Request::new(upload);
        *request.uri_mut() = Uri::from_parts(uri).map_err(|error| (Fault::BadRequest, error.to_string()))?;
        (*request.method_mut(), *request.headers_mut()) = (method, headers);

        let replied = tokio::select! {
            biased;
            replied = self.client.request(request) => replied.map_err(|error| self.describe_error(&error)),
            () = monitor.upstream_timed_out(limits.upstream_timeout) => Err("the upstream did not answer in time".into()),
        };
        let mut reply = replied.map_err(|failure| match monitor.client_error() {
            Some(error) => (error.fault, error.detail.to_owned()),
            None => (Fault::BadGateway, failure),
        })?;
        let is_switching = reply.status() == StatusCode::SWITCHING_PROTOCOLS;
        if is_switching {
            // Nothing in a tunnel is authorized, so one opens only if both sides chose WebSocket.
            let client = upgrade.filter(|_| has_token(reply.headers(), &UPGRADE, "websocket"));
            let client = client.ok_or((
                Fault::BadGateway,
                "the upstream switched to a protocol that the client did not request".to_owned(),
            ))?;
            tokio::spawn(tunnel(client, hyper::upgrade::on(&mut reply), phases.clone()));
        } else if !has_supported_framing(reply.headers()) {
            return Err((Fault::BadGateway, "the upstream's transfer coding is not `chunked`".to_owned()));
        }
        let (mut head, body) = reply.into_parts();
        // `Transfer-Encoding` overrides `Content-Length` (RFC 9112 section 6.3).
        if head.headers.contains_key(TRANSFER_ENCODING) {
            head.headers.remove(CONTENT_LENGTH);
        }
        remove_hop_by_hop(&mut head.headers);
        if is_switching {
            set_websocket_upgrade(&mut head.headers);
        }
        head.version = Version::HTTP_11;
        Ok(with_trailers(http::Response::from_parts(head, body)))
    }
}

/// Copies bytes both ways until the connection ends or the server stops.
async fn tunnel(client: OnUpgrade, backend: OnUpgrade, mut phases: watch::Receiver<Phase>) {
    let relay = async {
        if let Ok((client, backend)) = tokio::try_join!(client, backend) {
            // The result is ignored, because both sides learn of an error when their connection
            // closes.
            tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(backend)).await.ok();
        }
    };
    tokio::select! { () = relay => {}, () = reached(&mut phases, Phase::Stopped) => {} }
}

/// An error and its chain of sources, on one line.
fn with_causes(error: &dyn Error) -> String {
    let causes = std::iter::successors(Some(error), |error| (*error).source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
