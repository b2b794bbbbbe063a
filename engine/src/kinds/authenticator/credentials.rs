//! The stored credentials of principals.

use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{Context, Failure, Filing, digest_id};
use wicketgate_engine::{Time, Value};
use wicketgate_protocols::public_key::PublicKey;
use wicketgate_protocols::webauthn;

use super::Authenticators;
use crate::support::attributes::OnMismatch;
use crate::support::{not_found, unit_value};

pub(super) const MAX_PER_PRINCIPAL: u32 = 100;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Material {
    Passkey(webauthn::Credential),
    Key(PublicKey),
}

impl Material {
    pub(super) fn public_key(&self) -> &PublicKey {
        match self {
            Self::Passkey(passkey) => passkey.public_key(),
            Self::Key(key) => key,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Stored {
    pub id: String,
    pub principal: String,
    pub tenant: Option<String>,
    pub material: Material,
    pub created_at: Time,
    pub expires_at: Option<Time>,
    pub attributes: Value,
}

impl Stored {
    pub(super) fn is_live(&self, now: Time) -> bool {
        self.expires_at.is_none_or(|expiry| now < expiry)
    }
}

/// Clients choose ids, so each tenant has its own.
fn row_id(tenant: Option<&str>, id: &str) -> String {
    digest_id(&[id].into_iter().chain(tenant).collect::<Vec<_>>())
}

impl Authenticators {
    pub(super) async fn load(
        &self,
        tenant: Option<&str>,
        id: &str,
        context: &mut Context<'_>,
    ) -> Result<Option<Stored>, Failure> {
        Ok(context.get::<Stored>(&self.table, &row_id(tenant, id)).await?.filter(|it| it.is_live(context.now())))
    }

    pub(super) fn save(&self, stored: &Stored, context: &mut Context<'_>) -> Result<(), Failure> {
        let filing = Filing::under(&stored.principal).until(stored.expires_at);
        context.put(&self.table, &row_id(stored.tenant.as_deref(), &stored.id), stored, filing)
    }

    /// Oldest first.
    pub(super) async fn held_by(&self, principal: &str, context: &mut Context<'_>) -> Result<Vec<Stored>, Failure> {
        // Expired rows that await the sweep, and enrolments that raced, may lie over the bound.
        let rows = context.list::<Stored>(&self.table, Some(principal), "", 10 * MAX_PER_PRINCIPAL).await?;
        let mut held: Vec<Stored> = rows.into_iter().map(|(_, it)| it).filter(|it| it.is_live(context.now())).collect();
        held.sort_by_key(|it| it.created_at);
        Ok(held)
    }

    pub(super) async fn list(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = arguments.text("principal")?;
        if Principal::is_retired(principal, context).await? {
            return Ok(Value::List([].into()));
        }
        let held = self.held_by(principal, context).await?;
        held.iter()
            .map(|stored| self.show(stored, OnMismatch::UseNone, context))
            .collect::<Result<_, _>>()
            .map(Value::List)
    }

    pub(super) async fn revoke(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (id, principal) =
            (arguments.text("id")?, Principal::required(arguments.text("principal")?, context).await?);
        let stored = self.load(principal.tenant.as_deref(), id, context).await?;
        stored.filter(|it| it.principal == principal.id).ok_or_else(|| not_found("credential"))?;
        context.delete(&self.table, &row_id(principal.tenant.as_deref(), id));
        Ok(unit_value())
    }

    pub(super) fn show(&self, stored: &Stored, reading: OnMismatch, context: &Context<'_>) -> Result<Value, Failure> {
        let members = [
            ("id", (&stored.id).into()),
            ("is_passkey", matches!(stored.material, Material::Passkey(_)).into()),
            ("public_key", stored.material.public_key().to_pem().into()),
            ("created_at", stored.created_at.into()),
            ("expires_at", stored.expires_at.into()),
        ];
        self.attributes.read(members, &stored.attributes, reading, context)
    }
}
