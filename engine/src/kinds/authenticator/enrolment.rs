//! The `enrol` and `add` steps of the `authenticator` kind, which register new credentials.

use wicketgate_engine::Value;
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{Context, Failure, GeneralReason};
use wicketgate_protocols::public_key::PublicKey;

use super::credentials::{CredentialRecord, KeyMaterial, MAX_PER_PRINCIPAL};
use super::{Authenticators, BAD_CHALLENGE, encoding, invalid, non_null_items};
use crate::support::arguments::identifier;
use crate::support::attributes::OnMismatch;

impl Authenticators {
    /// Consumes an invitation, and stores the credentials that signed it.
    pub(super) async fn enrol(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let challenge = self.take_challenge(arguments, None, context).await?;
        let invited = Principal::find_active(arguments.text("principal")?, context).await?;
        // An invitation is for one principal, so it cannot add a key to anyone else.
        let principal = invited.filter(|it| challenge.principal.as_ref() == Some(&it.id));
        let principal =
            principal.ok_or_else(|| Failure::refuse(BAD_CHALLENGE).because("the principal is not invited"))?;
        let mut enrolled = Vec::new();
        for submitted in non_null_items(arguments, "credentials")? {
            let (id, material) = if submitted.get("attestation").is_none() {
                let key = public_key(submitted)?;
                challenge.check_signed(&key, submitted)?;
                (key_id(submitted, context)?, KeyMaterial::Key(key))
            } else {
                let (client, attestation) =
                    (encoding::bytes(submitted, "client_data")?, encoding::bytes(submitted, "attestation")?);
                let passkey = self.ceremony(&challenge.text, |ceremony| ceremony.register(&client, &attestation))?;
                let id = data_encoding::BASE64URL_NOPAD.encode(passkey.id());
                if submitted.get("id").as_str().is_some_and(|claimed| claimed != id) {
                    return Err(invalid("`id` is not the id that the authenticator gave"));
                }
                (id, KeyMaterial::Passkey(passkey))
            };
            enrolled.push(self.register(&principal, id, material, submitted, context).await?);
        }
        Ok(Value::list(enrolled))
    }

    /// Stores a plain key with no proof of possession. The flow is responsible for authorizing
    /// this.
    pub(super) async fn add(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = Principal::require_active(arguments.text("principal")?, context).await?;
        let (id, key) = (key_id(arguments, context)?, public_key(arguments)?);
        self.register(&principal, id, KeyMaterial::Key(key), arguments, context).await
    }

    /// Stores a new credential, unless it is a duplicate or the principal has too many.
    async fn register(
        &self,
        principal: &Principal,
        id: String,
        material: KeyMaterial,
        submitted: &Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        let conflict = |detail| Err(Failure::from(GeneralReason::Conflict).because(detail));
        // Clients choose ids, so overwriting would let one user replace another's credential.
        if self.load(principal.tenant.as_deref(), &id, context).await?.is_some() {
            return conflict("a credential has this id already");
        }
        let existing = self.credentials_of(&principal.id, context).await?;
        if existing.iter().any(|other| other.material.public_key() == material.public_key()) {
            return conflict("the principal has this key already");
        }
        if existing.len() >= MAX_PER_PRINCIPAL as usize {
            return conflict("the principal has as many credentials as it may");
        }
        let stored = CredentialRecord {
            id,
            principal: principal.id.clone(),
            tenant: principal.tenant.clone(),
            material,
            created_at: context.now(),
            expires_at: submitted.get("expires_at").as_time(),
            attributes: self.attributes.write(submitted, &Value::None)?,
        };
        self.save(&stored, context)?;
        self.to_result(&stored, OnMismatch::InternalError, context)
    }
}

fn public_key(submitted: &Value) -> Result<PublicKey, Failure> {
    PublicKey::from_pem(encoding::text(submitted, "public_key")?)
        .map_err(|error| Failure::bad_argument("public_key", format!("is refused: {error}")))
}

/// The id that the client chose, or else a generated one.
fn key_id(submitted: &Value, context: &Context<'_>) -> Result<String, Failure> {
    identifier(submitted, "id")?.map_or_else(|| context.new_id("cred_"), |id| Ok(id.to_owned()))
}
