//! Creates, reads and consumes the challenges of the `authenticator` kind. An invitation is a
//! challenge for registering a credential rather than for logging in.

use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{Authority, Context, Failure, GeneralReason, Issuance, Issued};
use wicketgate_engine::{Time, Value};
use wicketgate_protocols::public_key::PublicKey;

use super::{Authenticators, BAD_CHALLENGE, encoding, invalid};
use crate::support::arguments::identifier;
use crate::support::attributes::OnMismatch;
use crate::support::challenge_store::{ChallengeStore, QuotaKey};

#[derive(Serialize, Deserialize)]
pub(super) struct Challenge {
    /// The random text to sign.
    pub text: String,
    /// `None` for an invitation. The `challenge` step always sets a purpose, so an anonymous caller
    /// cannot obtain a challenge that `enrol` accepts.
    purpose: Option<String>,
    pub principal: Option<String>,
    pub tenant: Option<String>,
    attributes: Value,
    /// Records of store version 1 have none.
    #[serde(default)]
    authority: Authority,
}

impl Challenge {
    /// Fails as `bad_challenge` if something that the challenge depends on has ended.
    async fn check_authority(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        let authority = self.authority.clone().or_for(self.principal.as_deref(), None);
        let access = Issued::new(authority, Value::None, Time::MAX).check(context).await?;
        access.map(drop).map_err(|revocation| Failure::refuse(BAD_CHALLENGE).because(revocation.detail()))
    }

    /// Verifies a plain key's signature of `message`. The policy chooses the message's layout. To
    /// stop replay, the message must contain the challenge, or the SHA-256 of a `hashed` text that
    /// does.
    pub(super) fn check_signed(&self, key: &PublicKey, signed: &Value) -> Result<(), Failure> {
        let message = encoding::text(signed, "message")?;
        let inner = signed.get("hashed").as_str();
        if inner.is_some_and(|inner| {
            !message.contains(&data_encoding::HEXLOWER.encode(&<sha2::Sha256 as sha2::Digest>::digest(inner)))
        }) {
            return Err(invalid("the signed message does not hold the digest of `hashed`"));
        }
        if !inner.unwrap_or(message).contains(&self.text) {
            return Err(invalid("the signed message does not hold the challenge"));
        }
        key.verify(message.as_bytes(), &encoding::bytes(signed, "signature")?).map_err(invalid)
    }
}

impl Authenticators {
    pub(super) async fn challenge(
        &self,
        arguments: &Value,
        is_invitation: bool,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        let mut tenant = identifier(arguments, "tenant")?.map(str::to_owned);
        let principal = arguments.get("principal").as_str();
        if let Some(principal) = principal {
            let own = Principal::require_active(principal, context).await?.tenant;
            if tenant.is_some() && tenant != own {
                return Err(Failure::from(GeneralReason::NotFound).because("the principal is not of this tenant"));
            }
            tenant = own;
        }
        let mut issuance = Issuance::new(principal);
        issuance.depends_on = self.challenge_attributes.depends_on(arguments);
        let challenge = Challenge {
            authority: Authority::issue(issuance, context).await?.0,
            text: context.random_hex(32)?,
            purpose: if is_invitation { None } else { Some(arguments.text("purpose")?.to_owned()) },
            principal: principal.map(str::to_owned),
            tenant,
            attributes: self.challenge_attributes.write(arguments, &Value::None)?,
        };
        let purpose = challenge.purpose.as_deref().unwrap_or_default();
        let tenant = match principal {
            Some(_) => challenge.tenant.as_deref(),
            None => ChallengeStore::known_tenant(arguments, context).await?,
        };
        let (id, expires_at) = self.challenges.create(QuotaKey { purpose, tenant }, &challenge, context).await?;
        Ok(Value::object([("id", id.into()), ("text", challenge.text.into()), ("expires_at", expires_at.into())]))
    }

    pub(super) async fn find_challenge(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let challenge = self.read_challenge(arguments.text("challenge")?, context).await?;
        challenge.check_authority(context).await?;
        let members = [
            ("text", challenge.text.into()),
            ("principal", challenge.principal.into()),
            ("tenant", challenge.tenant.into()),
        ];
        self.challenge_attributes.read(members, &challenge.attributes, OnMismatch::InternalError, context)
    }

    /// Consumes the challenge that `arguments` name. Its purpose must match, so that a signature
    /// given for one action cannot authorize another.
    pub(super) async fn take_challenge(
        &self,
        arguments: &Value,
        purpose: Option<&str>,
        context: &mut Context<'_>,
    ) -> Result<Challenge, Failure> {
        let id = arguments.text("challenge")?;
        let challenge = self.read_challenge(id, context).await?;
        if challenge.purpose.as_deref() != purpose {
            return Err(Failure::refuse(BAD_CHALLENGE).because("the challenge has another purpose"));
        }
        if let Some(principal) = challenge.principal.as_ref().filter(|_| purpose.is_some()) {
            // A revoked principal's login fails as `invalid`, whether or not its challenge names it.
            Principal::find_active(principal, context).await?.ok_or_else(|| invalid("the principal is revoked"))?;
        }
        challenge.check_authority(context).await?;
        self.challenges.consume(id, context);
        Ok(challenge)
    }

    async fn read_challenge(&self, id: &str, context: &mut Context<'_>) -> Result<Challenge, Failure> {
        self.challenges.read(id, context).await?.ok_or_else(|| Failure::refuse(BAD_CHALLENGE))
    }
}
