//! The reverse proxy.

use std::error::Error;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, EXPECT, HOST, TRANSFER_ENCODING, UPGRADE};
use http::uri::{Authority, Scheme};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, Version};
use http_body::Body;
use http_body_util::BodyDataStream;
use hyper::upgrade::OnUpgrade;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::sync::watch;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};
use warp::Reply;
use warp::reply::Response;
use wicketgate_engine::Fault;

use super::exchange::RequestBody;
use super::hop::{has_token, is_plainly_framed, name_websocket, remove_hop_by_hop};
use super::listener::{Phase, reached};
use super::upload::Upload;
use super::{ConfigError, Limits};
use crate::body::TOO_LARGE;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Below the 5 s after which Node and Apache close a connection, so that a request does not race the close.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// The backend that allowed routes are passed to. It parses from an origin, such as `http://127.0.0.1:3000`.
#[derive(Clone, Debug)]
pub struct Upstream {
    scheme: Scheme,
    authority: Authority,
    client: Client<HttpsConnector<HttpConnector>, Upload>,
}

impl FromStr for Upstream {
    type Err = ConfigError;

    fn from_str(url: &str) -> Result<Self, ConfigError> {
        let (scheme, authority) = origin(url).ok_or_else(|| {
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

/// The parts of an HTTP URL that is no more than a scheme, a host and perhaps a port.
pub(crate) fn origin(url: &str) -> Option<(Scheme, Authority)> {
    let uri: Uri = url.parse().ok()?;
    let (scheme, authority) = (uri.scheme()?, uri.authority()?);
    let is_bare = uri.path() == "/" && uri.query().is_none() && !url.contains(['@', '#']);
    let has_host =
        !authority.host().is_empty() && (authority.port().is_some() || authority.host() == authority.as_str());
    (is_bare && has_host && [Scheme::HTTP, Scheme::HTTPS].contains(scheme)).then(|| (scheme.clone(), authority.clone()))
}

/// An allowed request.
pub(super) struct Passage<'a> {
    pub method: Method,
    pub target: &'a Uri,
    pub headers: HeaderMap,
    pub body: RequestBody,
    /// The client's side of a WebSocket, if it asked for one.
    pub upgrade: Option<OnUpgrade>,
}

impl Upstream {
    fn describe(&self, error: &hyper_util::client::legacy::Error) -> String {
        if !error.is_connect() {
            return with_causes(error);
        }
        let or_plain = if self.scheme == Scheme::HTTPS { ", and that it speaks TLS" } else { "" };
        let (scheme, authority, causes) = (&self.scheme, &self.authority, with_causes(error.source().unwrap_or(error)));
        format!("cannot connect to {scheme}://{authority} ({causes}); check that the backend listens there{or_plain}")
    }

    /// The backend's reply, or the fault and its detail.
    pub(super) async fn send(
        &self,
        passage: Passage<'_>,
        limits: &Limits,
        phases: &watch::Receiver<Phase>,
    ) -> Result<Response, (Fault, String)> {
        let Passage { method, target, mut headers, body, upgrade } = passage;
        if body.size_hint().lower() > limits.upstream_body_bytes {
            return Err((TOO_LARGE.0, TOO_LARGE.1.to_owned()));
        }
        // The client's `Host` could pick another of the backend's sites. hyper writes the upstream's.
        headers.remove(HOST);
        headers.remove(EXPECT);
        if body.size_hint().exact().is_none() {
            headers.remove(CONTENT_LENGTH);
            headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        if upgrade.is_some() {
            name_websocket(&mut headers);
        }
        let mut uri = target.clone().into_parts();
        (uri.scheme, uri.authority) = (Some(self.scheme.clone()), Some(self.authority.clone()));
        let (upload, mut progress) = Upload::new(body, limits);
        let mut request = http::Request::new(upload);
        *request.uri_mut() = Uri::from_parts(uri).map_err(|error| (Fault::BadRequest, error.to_string()))?;
        (*request.method_mut(), *request.headers_mut()) = (method, headers);

        let replied = tokio::select! {
            biased;
            replied = self.client.request(request) => replied.map_err(|error| self.describe(&error)),
            () = progress.upstream_stalls(limits.upstream_timeout) => Err("the upstream did not answer in time".into()),
        };
        let mut reply = replied.map_err(|failure| match progress.refusal() {
            Some((fault, detail)) => (fault, detail.to_owned()),
            None => (Fault::BadGateway, failure),
        })?;
        let is_switching = reply.status() == StatusCode::SWITCHING_PROTOCOLS;
        if is_switching {
            let client = upgrade.filter(|_| has_token(reply.headers(), &UPGRADE, "websocket"));
            let client = client.ok_or((Fault::BadGateway, "the upstream switched protocols unasked".to_owned()))?;
            tokio::spawn(tunnel(client, hyper::upgrade::on(&mut reply), phases.clone()));
        } else if !is_plainly_framed(reply.headers()) {
            return Err((Fault::BadGateway, "the upstream's transfer coding is not `chunked`".to_owned()));
        }
        let (mut head, body) = reply.into_parts();
        if head.headers.contains_key(TRANSFER_ENCODING) {
            head.headers.remove(CONTENT_LENGTH);
        }
        remove_hop_by_hop(&mut head.headers);
        if is_switching {
            name_websocket(&mut head.headers);
        }
        head.version = Version::HTTP_11;
        let carrier = if body.is_end_stream() {
            Response::default()
        } else {
            warp::reply::stream(BodyDataStream::new(body)).into_response()
        };
        Ok(Response::from_parts(head, carrier.into_body()))
    }
}

async fn tunnel(client: OnUpgrade, backend: OnUpgrade, mut phases: watch::Receiver<Phase>) {
    let relay = async {
        if let Ok((client, backend)) = tokio::try_join!(client, backend) {
            // However it ends, both sides learn of it by the close.
            tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(backend)).await.ok();
        }
    };
    tokio::select! { () = relay => {}, () = reached(&mut phases, Phase::Stopped) => {} }
}

fn with_causes(error: &dyn Error) -> String {
    let causes = std::iter::successors(Some(error), |error| (*error).source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
