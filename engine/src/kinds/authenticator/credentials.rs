//! Stores, lists and revokes the passkeys and public keys of the `authenticator` kind.

use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{Context, Failure, Filing, digest_id};
use wicketgate_engine::{Time, Value};
use wicketgate_protocols::public_key::PublicKey;
use wicketgate_protocols::webauthn;

use super::Authenticators;
use crate::support::attributes::OnMismatch;
use crate::support::{not_found, paging, unit_value};

pub(super) const MAX_PER_PRINCIPAL: u32 = 100;

/// What a credential's signatures are verified with.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum KeyMaterial {
    Passkey(webauthn::Credential),
    Key(PublicKey),
}

impl KeyMaterial {
    pub(super) fn public_key(&self) -> &PublicKey {
        match self {
            Self::Passkey(passkey) => passkey.public_key(),
            Self::Key(key) => key,
        }
    }
}

/// A stored credential. The field names are the stored JSON keys.
#[derive(Serialize, Deserialize)]
pub(super) struct CredentialRecord {
    pub id: String,
    pub principal: String,
    pub tenant: Option<String>,
    pub material: KeyMaterial,
    pub created_at: Time,
    pub expires_at: Option<Time>,
    pub attributes: Value,
}

impl CredentialRecord {
    pub(super) fn is_unexpired(&self, now: Time) -> bool {
        self.expires_at.is_none_or(|expiry| now < expiry)
    }
}

/// The row id includes the tenant. Clients choose credential ids, and one tenant's must not collide
/// with another's.
fn row_id(tenant: Option<&str>, id: &str) -> String {
    digest_id(&[id].into_iter().chain(tenant).collect::<Vec<_>>())
}

impl Authenticators {
    pub(super) async fn load(
        &self,
        tenant: Option<&str>,
        id: &str,
        context: &mut Context<'_>,
    ) -> Result<Option<CredentialRecord>, Failure> {
        Ok(context
            .get::<CredentialRecord>(&self.table, &row_id(tenant, id))
            .await?
            .filter(|it| it.is_unexpired(context.now())))
    }

    pub(super) fn save(&self, stored: &CredentialRecord, context: &mut Context<'_>) -> Result<(), Failure> {
        let filing = Filing::under(&stored.principal).until(stored.expires_at);
        context.put(&self.table, &row_id(stored.tenant.as_deref(), &stored.id), stored, filing)
    }

    /// A principal's unexpired credentials, oldest first.
    pub(super) async fn credentials_of(
        &self,
        principal: &str,
        context: &mut Context<'_>,
    ) -> Result<Vec<CredentialRecord>, Failure> {
        // There can be more rows than the limit, because of concurrent enrolments and of expired
        // rows that have not been swept yet.
        let rows = paging::all_of::<CredentialRecord>(&self.table, principal, context).await?;
        let mut credentials: Vec<CredentialRecord> =
            rows.into_iter().map(|(_, it)| it).filter(|it| it.is_unexpired(context.now())).collect();
        credentials.sort_by_key(|it| it.created_at);
        Ok(credentials)
    }

    pub(super) async fn list(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = arguments.text("principal")?;
        if Principal::find_active(principal, context).await?.is_none() {
            return Ok(Value::List([].into()));
        }
        let credentials = self.credentials_of(principal, context).await?;
        credentials
            .iter()
            .map(|stored| self.to_result(stored, OnMismatch::UseNone, context))
            .collect::<Result<_, _>>()
            .map(Value::List)
    }

    pub(super) async fn revoke(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (id, principal) =
            (arguments.text("id")?, Principal::require_active(arguments.text("principal")?, context).await?);
        let stored = self.load(principal.tenant.as_deref(), id, context).await?;
        // A principal may revoke only their own credential.
        stored.filter(|it| it.principal == principal.id).ok_or_else(|| not_found("credential"))?;
        context.delete(&self.table, &row_id(principal.tenant.as_deref(), id));
        Ok(unit_value())
    }

    /// Converts a credential to a step's result.
    pub(super) fn to_result(
        &self,
        stored: &CredentialRecord,
        on_mismatch: OnMismatch,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let members = [
            ("id", (&stored.id).into()),
            ("is_passkey", matches!(stored.material, KeyMaterial::Passkey(_)).into()),
            ("public_key", stored.material.public_key().to_pem().into()),
            ("created_at", stored.created_at.into()),
            ("expires_at", stored.expires_at.into()),
        ];
        self.attributes.read(members, &stored.attributes, on_mismatch, context)
    }
}
