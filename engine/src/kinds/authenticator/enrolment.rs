//! Gives principals new credentials.

use wicketgate_engine::Value;
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{Context, Failure, GeneralReason};
use wicketgate_protocols::public_key::PublicKey;

use super::credentials::{MAX_PER_PRINCIPAL, Material, Stored};
use super::{Authenticators, BAD_CHALLENGE, encoding, given, invalid};
use crate::support::arguments::identifier;
use crate::support::attributes::OnMismatch;

impl Authenticators {
    pub(super) async fn enrol(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let challenge = self.take_challenge(arguments, None, context).await?;
        let invited = Principal::active(arguments.text("principal")?, context).await?;
        let principal = invited.filter(|it| challenge.principal.as_ref() == Some(&it.id));
        let principal =
            principal.ok_or_else(|| Failure::refuse(BAD_CHALLENGE).because("the principal is not invited"))?;
        let mut enrolled = Vec::new();
        for offer in given(arguments, "credentials")? {
            let (id, material) = if offer.get("attestation").is_none() {
                let key = public_key(offer)?;
                challenge.check_signed(&key, offer)?;
                (key_id(offer, context)?, Material::Key(key))
            } else {
                let (client, attestation) =
                    (encoding::bytes(offer, "client_data")?, encoding::bytes(offer, "attestation")?);
                let passkey = self.ceremony(&challenge.text, |ceremony| ceremony.register(&client, &attestation))?;
                let id = data_encoding::BASE64URL_NOPAD.encode(passkey.id());
                if offer.get("id").as_str().is_some_and(|claimed| claimed != id) {
                    return Err(invalid("`id` is not the id that the authenticator gave"));
                }
                (id, Material::Passkey(passkey))
            };
            enrolled.push(self.keep(&principal, id, material, offer, context).await?);
        }
        Ok(Value::list(enrolled))
    }

    pub(super) async fn add(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = Principal::required(arguments.text("principal")?, context).await?;
        let (id, key) = (key_id(arguments, context)?, public_key(arguments)?);
        self.keep(&principal, id, Material::Key(key), arguments, context).await
    }

    async fn keep(
        &self,
        principal: &Principal,
        id: String,
        material: Material,
        offer: &Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        let conflict = |detail| Err(Failure::from(GeneralReason::Conflict).because(detail));
        if self.load(principal.tenant.as_deref(), &id, context).await?.is_some() {
            return conflict("a credential has this id already");
        }
        let held = self.held_by(&principal.id, context).await?;
        if held.iter().any(|other| other.material.public_key() == material.public_key()) {
            return conflict("the principal has this key already");
        }
        if held.len() >= MAX_PER_PRINCIPAL as usize {
            return conflict("the principal has as many credentials as it may");
        }
        let stored = Stored {
            id,
            principal: principal.id.clone(),
            tenant: principal.tenant.clone(),
            material,
            created_at: context.now(),
            expires_at: offer.get("expires_at").as_time(),
            attributes: self.attributes.write(offer, &Value::None)?,
        };
        self.save(&stored, context)?;
        self.show(&stored, OnMismatch::InternalError, context)
    }
}

fn public_key(offer: &Value) -> Result<PublicKey, Failure> {
    PublicKey::from_pem(encoding::text(offer, "public_key")?)
        .map_err(|error| Failure::bad_argument("public_key", format!("is refused: {error}")))
}

fn key_id(offer: &Value, context: &Context<'_>) -> Result<String, Failure> {
    identifier(offer, "id")?.map_or_else(|| context.new_id("cred_"), |id| Ok(id.to_owned()))
}
