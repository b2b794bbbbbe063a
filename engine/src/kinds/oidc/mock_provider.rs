//! Plays the provider in tests and the sandbox. Its codes are the ID tokens themselves.

use url::Url;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Context, Failure, Filing};
use wicketgate_protocols::jose::Unverified;

use super::{Oidc, invalid};
use crate::support::{HOUR, unit_value};
use crate::token::{MockIssuer, write_claims};

pub(super) const ISSUER: &str = "https://stand-in.invalid";
pub(super) const CLIENT_ID: &str = "stand-in";
const TABLE: &str = "oidc_stand_in";

pub(super) struct MockProvider {
    pub name: String,
    pub signer: MockIssuer,
    /// The variable that a real provider would need.
    pub unset: String,
}

impl MockProvider {
    pub(super) async fn switch_on(&self, context: &mut Context<'_>) -> Result<Value, Failure> {
        context.get::<bool>(TABLE, &self.name).await?;
        context.put(TABLE, &self.name, &true, Filing::default()).map(|()| unit_value())
    }

    pub(super) async fn authorization_endpoint(&self, context: &mut Context<'_>) -> Result<Url, Failure> {
        let is_on = context.get::<bool>(TABLE, &self.name).await?.is_some();
        Url::parse(ISSUER)
            .ok()
            .filter(|_| is_on)
            .ok_or_else(|| wicketgate_engine::ports::Outage::new(format!("{} is not set", self.unset)).into())
    }

    pub(super) async fn approve(
        &self,
        oidc: &Oidc,
        arguments: &Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        let url =
            Url::parse(arguments.text("url")?).map_err(|_| Failure::bad_argument("url", "must come from `start`"))?;
        let asked = |name: &str| url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned());
        let mut payload = vec![("nonce".into(), asked("nonce").into())];
        write_claims(&mut payload, &oidc.claims, arguments);
        oidc.rules.write_issuer_and_audience(&mut payload);
        let signed = self.signer.sign(payload, context.now().plus(HOUR), context).await?;
        Ok(Value::object([("code", signed.token.into()), ("state", asked("state").into())]))
    }

    pub(super) async fn check_signature(
        &self,
        token: &Unverified<'_>,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        self.signer
            .has_signed(token, context)
            .await?
            .then_some(())
            .ok_or_else(|| invalid("`approve` did not give this code"))
    }
}
