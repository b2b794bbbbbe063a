//! The `oidc` kind: login at an OpenID provider, by the authorization code flow with PKCE.
//!
//! `start` stores a login under a random `state` and returns the provider's URL. `finish` consumes
//! that state, exchanges the code for an ID token and validates the token.

mod declaration;
mod mock_provider;
mod provider;

use data_encoding::BASE64URL_NOPAD;
pub(crate) use declaration::OidcKind;
use provider::OidcProvider;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Component, Context, Failure, Field, GeneralReason, async_trait};

use crate::support::attributes::{Attributes, OnMismatch};
use crate::support::challenge_store::{ChallengeStore, QuotaKey};
use crate::support::{invalid, no_such_step};
use crate::token;
use crate::token::ClaimRules;

const UNLISTED: &str = "unlisted";
const BAD_STATE: &str = "bad_state";

/// A configured `oidc` service.
struct Oidc {
    issuer: String,
    client_id: String,
    backend: ProviderBackend,
    redirect_urls: Vec<String>,
    scope: String,
    /// The ID token's claims to read: `subject`, `nonce` and `azp`, then those that the policy
    /// declares.
    claims: Vec<Field>,
    rules: ClaimRules,
    logins: ChallengeStore,
    attributes: Attributes,
}

/// The real provider, or the mock that replaces it outside production when no issuer is set.
enum ProviderBackend {
    Real(Box<OidcProvider>),
    Mock(mock_provider::MockProvider),
}

/// A login that is waiting for the provider's redirect. It is stored under its `state`.
#[derive(Serialize, Deserialize)]
struct Login {
    redirect_url: String,
    nonce: String,
    /// The PKCE verifier (RFC 7636), without which an intercepted code is useless.
    code_verifier: String,
    attributes: Value,
}

#[async_trait]
impl Component for Oidc {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match (verb, &self.backend) {
            ("start", _) => self.start(arguments, context).await,
            ("finish", _) => self.finish(arguments.text("code")?, arguments.text("state")?, context).await,
            ("imitate", ProviderBackend::Mock(mock)) => mock.enable(context).await,
            ("approve", ProviderBackend::Mock(mock)) => mock.approve(self, arguments, context).await,
            ("imitate" | "approve", _) => {
                Err(Failure::from(GeneralReason::Forbidden).because("a real provider is configured"))
            }
            _ => Err(no_such_step(verb)),
        }
    }

    async fn maintain(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        match &self.backend {
            ProviderBackend::Real(provider) => provider.keys.maintain(context).await,
            ProviderBackend::Mock(_) => Ok(()),
        }
    }
}

impl Oidc {
    /// Builds the authentication request (OpenID Connect Core section 3.1.2.1).
    async fn start(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let mut url = match &self.backend {
            ProviderBackend::Real(provider) => provider.authorization_endpoint(context).await?,
            ProviderBackend::Mock(mock) => mock.authorization_endpoint(context).await?,
        };
        let redirect_url = arguments.text("redirect_url")?;
        // The match is exact, so that the code cannot be sent to an attacker's URL (RFC 9700
        // section 2.1).
        if !self.redirect_urls.iter().any(|listed| listed == redirect_url) {
            return Err(Failure::refuse(UNLISTED).because("the URL is not among `redirect_urls`"));
        }
        if arguments.get("client_id").as_str().is_some_and(|id| id != self.client_id) {
            return Err(Failure::refuse(UNLISTED).because("this is not the `client_id`"));
        }
        let login = Login {
            redirect_url: redirect_url.to_owned(),
            nonce: context.random_hex(16)?,
            code_verifier: context.random_hex(32)?,
            attributes: self.attributes.write(arguments, &Value::None)?,
        };
        let tenant = ChallengeStore::known_tenant(arguments, context).await?;
        let (state, expires_at) = self.logins.create(QuotaKey { purpose: "login", tenant }, &login, context).await?;
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &self.client_id),
            ("redirect_uri", redirect_url),
            ("scope", &self.scope),
            ("state", &state),
            ("nonce", &login.nonce),
            ("code_challenge", &BASE64URL_NOPAD.encode(&Sha256::digest(&login.code_verifier))),
            ("code_challenge_method", "S256"),
        ]);
        Ok(Value::object([("url", url.as_str().into()), ("state", state.into()), ("expires_at", expires_at.into())]))
    }

    async fn finish(&self, code: &str, state: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        let step = [self.logins.table(), state, code];
        // A code can be exchanged only once, so a flow that retries after a write conflict reuses
        // the result.
        if let Some(result) = context.saved_result(&step) {
            return result;
        }
        // The state is consumed in its own transaction before the provider is called, so that it
        // cannot be used again even if the flow fails.
        let mut transaction = context.independent_transaction();
        let login: Login =
            self.logins.read(state, &mut transaction).await?.ok_or_else(|| Failure::refuse(BAD_STATE))?;
        self.logins.consume(state, &mut transaction);
        transaction.commit().await?;
        let result = self.identify(code, &login, context).await;
        context.save_for_retry(&step, result.clone());
        result
    }

    /// Exchanges the code, validates the ID token and returns the user's claims.
    async fn identify(&self, code: &str, login: &Login, context: &mut Context<'_>) -> Result<Value, Failure> {
        let text = match &self.backend {
            ProviderBackend::Real(provider) => provider.exchange(&self.client_id, code, login, context).await?,
            ProviderBackend::Mock(_) => code.to_owned(),
        };
        // OpenID Connect Core section 3.1.3.7.
        let token = token::parse(&text)?;
        let payload = self.rules.recognize(token.unverified_payload())?;
        match &self.backend {
            ProviderBackend::Real(provider) => drop(provider.keys.check_signature(&token, context).await?),
            ProviderBackend::Mock(mock) => mock.check_signature(&token, context).await?,
        }
        let (values, _) = self.rules.accept(payload, context)?;
        let [subject, nonce, azp, rest @ ..] = values.as_slice() else { return Err(invalid("claims are absent")) };
        // The nonce ties the token to this login, so that a token from another cannot be replayed.
        if nonce.as_str() != Some(&login.nonce) {
            return Err(invalid("the ID token is for another login"));
        }
        // `azp` names the client that the token was issued to, even when `aud` lists several.
        if azp.as_str().is_some_and(|azp| azp != self.client_id) {
            return Err(invalid("the ID token was issued to another client"));
        }
        let names = self.claims.iter().skip(3).map(|claim| claim.name.as_str());
        let members = [("issuer", (&self.issuer).into()), ("subject", subject.clone())];
        self.attributes.read(
            members.into_iter().chain(names.zip(rest.iter().cloned())),
            &login.attributes,
            OnMismatch::InvalidCredential,
            context,
        )
    }
}
