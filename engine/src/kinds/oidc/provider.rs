//! The client of a real OpenID provider, for the `oidc` kind. It finds the provider's endpoints by
//! discovery and calls the token endpoint.

use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, StatusCode};
use url::Url;
use url::form_urlencoded::{Serializer, byte_serialize};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Context, Failure};
use wicketgate_engine::ports::Outage;

use super::{Login, invalid};
use crate::token::{KeySource, endpoint};

const TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct OidcProvider {
    pub keys: KeySource,
    pub client_secret: Value,
}

impl OidcProvider {
    pub(super) async fn authorization_endpoint(&self, context: &mut Context<'_>) -> Result<Url, Failure> {
        endpoint(&self.keys.discovery(context).await?, "authorization_endpoint")
    }

    /// Exchanges an authorization code for an ID token (RFC 6749 section 4.1.3). The caller must
    /// validate the token.
    pub(super) async fn exchange(
        &self,
        client_id: &str,
        code: &str,
        login: &Login,
        context: &mut Context<'_>,
    ) -> Result<String, Failure> {
        if context.is_dry_run() {
            return Err(Outage::new("a dry run does not redeem the code at the provider").into());
        }
        let request = self.token_request(&self.keys.discovery(context).await?, client_id, code, login)?;
        let reply = context.fetch(request, TIMEOUT).await?;
        let body: Value = serde_json::from_slice(reply.body()).unwrap_or_default();
        match (reply.status(), body.get("id_token").as_str(), body.get("error").as_str()) {
            (StatusCode::OK, Some(token), _) => Ok(token.to_owned()),
            // These two errors of RFC 6749 section 5.2 can be the user's doing. The others mean
            // that our client is misconfigured, so they are outages.
            (status, _, Some("invalid_grant" | "invalid_request")) if status.is_client_error() => {
                Err(invalid("the provider refused the code"))
            }
            (status, _, error) => {
                let error: String = error.unwrap_or("no ID token").chars().take(64).collect();
                Err(Outage::new(format!("the token endpoint answered {status} with {error:?}")).into())
            }
        }
    }

    /// Builds the token request. The client secret goes in HTTP Basic, unless the provider supports
    /// `client_secret_post` and not Basic.
    fn token_request(
        &self,
        discovery: &Value,
        client_id: &str,
        code: &str,
        login: &Login,
    ) -> Result<http::Request<Bytes>, Failure> {
        let malformed = || Failure::internal("the request for the token cannot be made");
        let mut request = http::Request::post(endpoint(discovery, "token_endpoint")?.as_str())
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(ACCEPT, "application/json");
        let mut form = Serializer::new(String::new());
        form.extend_pairs([
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &login.redirect_url),
            ("code_verifier", &login.code_verifier),
        ]);
        let supports =
            |method: &str| discovery.get("token_endpoint_auth_methods_supported").items().contains(&method.into());
        match self.client_secret.as_str() {
            Some(secret) if supports("client_secret_basic") || !supports("client_secret_post") => {
                // RFC 6749 section 2.3.1: each part is form-encoded first.
                let pair =
                    [client_id, secret].map(|part| byte_serialize(part.as_bytes()).collect::<String>()).join(":");
                let basic = format!("Basic {}", data_encoding::BASE64.encode(pair.as_bytes()));
                let mut basic = HeaderValue::try_from(basic).map_err(|_| malformed())?;
                basic.set_sensitive(true);
                request = request.header(AUTHORIZATION, basic);
            }
            secret => {
                form.append_pair("client_id", client_id).extend_pairs(secret.map(|secret| ("client_secret", secret)));
            }
        }
        request.body(form.finish().into()).map_err(|_| malformed())
    }
}
