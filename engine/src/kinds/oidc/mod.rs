//! Logins at an OpenID provider, by the authorization code flow with PKCE.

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

struct Oidc {
    issuer: String,
    client_id: String,
    party: ProviderBackend,
    redirect_urls: Vec<String>,
    scope: String,
    /// `subject`, `nonce`, `azp`, then the policy's.
    claims: Vec<Field>,
    rules: ClaimRules,
    logins: ChallengeStore,
    attributes: Attributes,
}

enum ProviderBackend {
    Real(Box<OidcProvider>),
    Mock(mock_provider::MockProvider),
}

/// A login that has left for the provider. Its id is the `state`.
#[derive(Serialize, Deserialize)]
struct Login {
    redirect_url: String,
    nonce: String,
    /// RFC 7636.
    code_verifier: String,
    attributes: Value,
}

#[async_trait]
impl Component for Oidc {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match (verb, &self.party) {
            ("start", _) => self.start(arguments, context).await,
            ("finish", _) => self.finish(arguments.text("code")?, arguments.text("state")?, context).await,
            ("imitate", ProviderBackend::Mock(mock)) => mock.switch_on(context).await,
            ("approve", ProviderBackend::Mock(mock)) => mock.approve(self, arguments, context).await,
            ("imitate" | "approve", _) => {
                Err(Failure::from(GeneralReason::Forbidden).because("a real provider is configured"))
            }
            _ => Err(no_such_step(verb)),
        }
    }

    async fn maintain(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        match &self.party {
            ProviderBackend::Real(provider) => provider.keys.maintain(context).await,
            ProviderBackend::Mock(_) => Ok(()),
        }
    }
}

impl Oidc {
    /// OpenID Connect Core section 3.1.2.1.
    async fn start(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let mut url = match &self.party {
            ProviderBackend::Real(provider) => provider.authorization_endpoint(context).await?,
            ProviderBackend::Mock(mock) => mock.authorization_endpoint(context).await?,
        };
        let redirect_url = arguments.text("redirect_url")?;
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
        let (state, expires_at) = self.logins.open(QuotaKey { purpose: "login", tenant }, &login, context).await?;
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
        if let Some(result) = context.saved_result(&step) {
            return result;
        }
        // The state is spent before the provider hears of it, whatever comes of the flow.
        let mut apart = context.independent_transaction();
        let login: Login = self.logins.read(state, &mut apart).await?.ok_or_else(|| Failure::refuse(BAD_STATE))?;
        self.logins.close(state, &mut apart);
        apart.commit().await?;
        let result = self.identify(code, &login, context).await;
        context.save_for_retry(&step, result.clone());
        result
    }

    async fn identify(&self, code: &str, login: &Login, context: &mut Context<'_>) -> Result<Value, Failure> {
        let text = match &self.party {
            ProviderBackend::Real(provider) => provider.exchange(&self.client_id, code, login, context).await?,
            ProviderBackend::Mock(_) => code.to_owned(),
        };
        // OpenID Connect Core section 3.1.3.7.
        let token = token::parse(&text)?;
        let payload = self.rules.recognize(token.unverified_payload())?;
        match &self.party {
            ProviderBackend::Real(provider) => drop(provider.keys.check_signature(&token, context).await?),
            ProviderBackend::Mock(mock) => mock.check_signature(&token, context).await?,
        }
        let (values, _) = self.rules.accept(payload, context)?;
        let [subject, nonce, party, rest @ ..] = values.as_slice() else { return Err(invalid("claims are absent")) };
        if nonce.as_str() != Some(&login.nonce) {
            return Err(invalid("the ID token is for another login"));
        }
        if party.as_str().is_some_and(|party| party != self.client_id) {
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
