//! The stored form of a principal, and the check that a principal is active.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wicketgate_engine::plugin::{Context, Failure, Field, Filing, GeneralReason, Type, digest_id};
use wicketgate_engine::{Time, Value};

use super::{ActiveAccount, account};

pub(crate) const TABLE: &str = "principal";
pub(crate) const ID_PREFIX: &str = "prin_";
pub(crate) const BY_NAME: &str = "principal_name";

/// A person or program that logs in.
#[derive(Serialize, Deserialize)]
pub struct Principal {
    /// The id, which never changes.
    pub id: String,
    /// The name that it logs in with.
    pub name: String,
    /// The tenant within which the name is unique, and to which the principal is confined.
    pub tenant: Option<String>,
    /// Its primary account.
    pub account: Option<String>,
    /// How often that has changed, so that moving back revives no session.
    pub(crate) moves: u64,
    pub(crate) created_at: Time,
    pub(crate) revoked_at: Option<Time>,
    pub(crate) attributes: Value,
    /// How often all its sessions or keys have been ended, by table. Every use of one reads this record anyway.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) generations: BTreeMap<String, u64>,
}

pub(crate) fn name_key(tenant: Option<&str>, name: &str) -> String {
    tenant.map_or_else(|| digest_id(&[name]), |tenant| digest_id(&[tenant, name]))
}

impl Principal {
    /// Gives nothing for one that is unknown or revoked. The caller must see to its tenant, as a [`ActiveAccount`] does.
    pub async fn unrevoked(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        Ok(context.get::<Self>(TABLE, id).await?.filter(|principal| principal.revoked_at.is_none()))
    }

    /// Gives nothing for one that is unknown or revoked, or whose tenant is revoked.
    pub async fn active(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        let principal = Self::unrevoked(id, context).await?;
        match principal.as_ref().and_then(|it| it.tenant.as_deref()) {
            Some(tenant) if account::is_revoked(tenant, context).await? => Ok(None),
            _ => Ok(principal),
        }
    }

    /// Whether `id`, which may name anything, is that of a principal who is no longer [`active`](Self::active).
    pub async fn is_retired(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
        Ok(id.starts_with(ID_PREFIX)
            && Self::active(id, context).await?.is_none()
            && context.get::<Self>(TABLE, id).await?.is_some())
    }

    /// Like [`active`](Self::active), refusing as `not_found`.
    pub async fn required(id: &str, context: &mut Context<'_>) -> Result<Self, Failure> {
        Self::active(id, context).await?.ok_or_else(|| {
            Failure::from(GeneralReason::NotFound)
                .because("the principal is unknown or revoked, or its tenant is revoked")
        })
    }

    /// Finds an active principal by its name.
    pub async fn named(tenant: Option<&str>, name: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        let Some(id) = context.get::<String>(BY_NAME, &name_key(tenant, name)).await? else { return Ok(None) };
        Self::active(&id, context).await
    }

    /// Refuses an account outside its tenant.
    pub fn check_tenant(&self, account: &ActiveAccount) -> Result<(), Failure> {
        let is_inside = self.tenant.as_deref().is_none_or(|tenant| tenant == account.tenant());
        if is_inside {
            Ok(())
        } else {
            Err(Failure::from(GeneralReason::WrongTenant).because("the account is another tenant's"))
        }
    }

    /// Whether it may always act on the account without being a member.
    pub fn owns(&self, account: &str) -> bool {
        self.id == account || self.tenant.as_deref() == Some(account)
    }

    /// If `account` is its primary one, a number that is the same only for as long as it stays so.
    pub fn stay_at(&self, account: &str) -> Option<u64> {
        (self.account.as_deref() == Some(account)).then_some(self.moves)
    }

    /// What a session or key in `table` must have recorded at its start to be alive.
    pub fn generation(&self, table: &str) -> u64 {
        self.generations.get(table).copied().unwrap_or(0)
    }

    /// Ends all of a principal's credentials in `table`. It writes the principal alone, so no login slips past it, and
    /// no session holds it up by being refreshed.
    pub async fn end_generation(id: &str, table: &str, context: &mut Context<'_>) -> Result<(), Failure> {
        let Some(mut principal) = Self::unrevoked(id, context).await? else {
            return if context.is_admin_call() {
                Err(Failure::from(GeneralReason::NotFound).because("there is no such principal"))
            } else {
                Ok(())
            };
        };
        principal.generations.insert(table.to_owned(), principal.generation(table).saturating_add(1));
        principal.save(context)
    }

    /// The fields of [`summary`](Self::summary).
    pub fn summary_fields() -> [Field; 4] {
        let optional = |name: &str| Field::new(name, Type::String.optional());
        [Field::new("id", Type::String), Field::new("name", Type::String), optional("tenant"), optional("account")]
    }

    /// What a step that proves who someone is says of them.
    pub fn summary(&self) -> [(&'static str, Value); 4] {
        [
            ("id", (&self.id).into()),
            ("name", (&self.name).into()),
            ("tenant", self.tenant.as_ref().into()),
            ("account", self.account.as_ref().into()),
        ]
    }

    pub(crate) fn save(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        let tenant = self.tenant.as_deref().filter(|_| self.revoked_at.is_none());
        context.put(TABLE, &self.id, self, Filing::under(tenant.unwrap_or_default()))
    }
}
