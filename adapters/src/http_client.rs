//! Implements the engine's `Http` port with hyper. The engine uses the port for every outbound
//! call, such as fetching a JWKS, exchanging an OpenID Connect code or sending a webhook.
//!
//! Redirects are returned to the caller and never followed, so a request reaches only the host that
//! the engine named.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use wicketgate_engine::ports::{Http, Outage};

use crate::error::with_causes;
use crate::{OpenError, tls};

/// The largest response body. Responses are buffered, so without a limit a remote server could
/// exhaust this process's memory.
const MAX_BODY_BYTES: usize = 1 << 20;
const MAX_IDLE_PER_HOST: usize = 32;
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

type HttpsConnector = hyper_rustls::HttpsConnector<HttpConnector>;

/// Builds a connector whose TCP connection attempts time out after [`CONNECT_TIMEOUT`]. The timeout
/// given to [`Http::send`] covers the TLS handshake and everything after it.
fn https_connector() -> Result<HttpsConnector, OpenError> {
    let config = tls::builder()?.with_root_certificates(tls::system_roots()).with_no_client_auth();
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    let builder = hyper_rustls::HttpsConnectorBuilder::new().with_tls_config(config);
    Ok(builder.https_or_http().enable_http1().wrap_connector(tcp))
}

/// Calls other services, and keeps connections open between calls.
#[derive(Clone, Debug)]
pub struct HttpClient(Client<HttpsConnector, Full<Bytes>>);

impl HttpClient {
    /// An HTTP/1.1 client that trusts the system's root certificates. Without any, only `http://`
    /// works.
    pub fn new() -> Result<Self, OpenError> {
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE_PER_HOST)
            .build(https_connector()?);
        Ok(Self(client))
    }

    /// Sends the request and reads the whole response. The error is a message for the operator.
    async fn fetch(&self, request: Request<Bytes>) -> Result<Response<Bytes>, String> {
        let response = self.0.request(request.map(Full::new)).await.map_err(|error| with_causes(&error))?;
        let (head, body) = response.into_parts();
        match Limited::new(body, MAX_BODY_BYTES).collect().await {
            Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => {
                Err(format!("the reply is over {} MiB", MAX_BODY_BYTES >> 20))
            }
            Err(error) => Err(with_causes(&*error)),
        }
    }
}

#[async_trait]
impl Http for HttpClient {
    async fn send(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, Outage> {
        // An outage names only the host, because the rest of a URL may hold a secret.
        let host = request.uri().host().ok_or_else(|| Outage::new("an outside call needs an absolute URL"))?.to_owned();
        tokio::time::timeout(timeout, self.fetch(request))
            .await
            .unwrap_or_else(|_| Err(format!("no whole reply within {timeout:?}")))
            .map_err(|cause| Outage::new(format!("the call to {host} failed: {cause}")))
    }
}
