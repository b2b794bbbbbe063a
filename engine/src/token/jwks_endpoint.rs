//! Fetches a provider's JWKS for the JWKS cache, from a fixed URL or through OpenID Connect
//! Discovery.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use http::header::ACCEPT;
use url::{Position, Url};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::Failure;
use wicketgate_engine::ports::{Http, Outage};
use wicketgate_protocols::jose::{Algorithm, KeySet};

use crate::support::urls::{Cleartext, is_loopback, parse_outbound_url};

const TIMEOUT: Duration = Duration::from_secs(3);
/// How many characters of a provider's response an error may quote.
const MAX_QUOTED: usize = 256;

/// Where a JWKS is fetched from.
#[derive(Debug)]
pub(super) enum JwksEndpoint {
    At(Url),
    Discovered { issuer: String, document: Url },
}

/// A fetched JWKS, with the discovery document that led to it (`none` for a fixed URL).
#[derive(Clone)]
pub(super) struct FetchedJwks {
    pub keys: Arc<KeySet>,
    pub discovery: Value,
}

impl JwksEndpoint {
    pub(super) fn at(url: &str) -> Result<Self, &'static str> {
        parse_outbound_url(url, Cleartext::OnLoopback).map(Self::At)
    }

    /// Derives the discovery document's URL from the issuer (OpenID Connect Discovery section 4).
    pub(super) fn discovered(issuer: &str) -> Result<Self, &'static str> {
        if issuer.contains(['?', '#']) {
            return Err("has a query or a fragment");
        }
        let document = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let document = parse_outbound_url(&document, Cleartext::OnLoopback)?;
        Ok(Self::Discovered { issuer: issuer.to_owned(), document })
    }

    /// Fetches the JWKS. If discovery fails, the `earlier` document is used to locate the keys.
    pub(super) async fn read(
        &self,
        algorithms: &[Algorithm],
        earlier: Option<&FetchedJwks>,
        client: &dyn Http,
    ) -> Result<FetchedJwks, Failure> {
        let (url, discovery) = match self {
            Self::At(url) => (url.clone(), Value::None),
            Self::Discovered { issuer, document } => {
                let discovery = match (discover(issuer, document, client).await, earlier) {
                    (Err(_), Some(earlier)) => earlier.discovery.clone(),
                    (found, _) => found?,
                };
                (endpoint(&discovery, "jwks_uri")?, discovery)
            }
        };
        let keys = KeySet::parse(&get(&url, "the key set", client).await?, algorithms);
        Ok(FetchedJwks { keys: Arc::new(keys.map_err(|error| Outage::new(error.to_string()))?), discovery })
    }
}

async fn discover(issuer: &str, document: &Url, client: &dyn Http) -> Result<Value, Failure> {
    let body = get(document, "the discovery document", client).await?;
    let discovery: Value = serde_json::from_slice(&body).unwrap_or_default();
    // The document must name the issuer that we asked for, so that one provider cannot impersonate
    // another (OpenID Connect Discovery section 4.3).
    let stated = discovery.get("issuer").as_str();
    if stated != Some(issuer) {
        let stated: String = stated.unwrap_or_default().chars().take(MAX_QUOTED).collect();
        let cause = format!("the discovery document has the issuer {stated:?}, but `issuer` is {issuer:?}");
        return Err(Outage::new(cause).into());
    }
    endpoint(&discovery, "jwks_uri").map(|_| discovery)
}

/// Reads a URL from a discovery document. A loopback URL is accepted only from a loopback issuer,
/// so that a remote provider cannot point the engine at services on its own machine (SSRF).
pub(crate) fn endpoint(discovery: &Value, name: &str) -> Result<Url, Failure> {
    let url_of = |name| parse_outbound_url(discovery.get(name).as_str()?, Cleartext::OnLoopback).ok();
    let url = url_of(name).filter(|url| url_of("issuer").is_some_and(|it| is_loopback(&it)) || !is_loopback(url));
    Ok(url.ok_or_else(|| Outage::new(format!("the discovery document's `{name}` is not a public https URL")))?)
}

async fn get(url: &Url, what: &str, client: &dyn Http) -> Result<Bytes, Failure> {
    let request = http::Request::get(url.as_str()).header(ACCEPT, "application/json, application/jwk-set+json");
    let request = request.body(Bytes::new()).map_err(|_| Outage::new(format!("the URL of {what} is not valid")))?;
    // Errors omit the URL's query, which may contain a secret.
    let failed = |cause| Outage::new(format!("{what} at {} {cause}", &url[..Position::AfterPath]));
    let reply = client.send(request, TIMEOUT).await.map_err(|outage| failed(format!("cannot be fetched: {outage}")))?;
    match reply.status() {
        StatusCode::OK => Ok(reply.into_body()),
        status => Err(failed(format!("was answered {status}")).into()),
    }
}
