//! The stored form of a principal, and the check that a principal is active.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wicketgate_engine::plugin::{Context, Failure, Field, Filing, GeneralReason, Type, digest_id};
use wicketgate_engine::{Time, Value};

use super::membership::Memberships;
use super::{ActiveAccount, account};

pub(crate) const TABLE: &str = "principal";
pub(crate) const ID_PREFIX: &str = "prin_";
/// The index from a [`name_key`] to a principal's id.
pub(crate) const BY_NAME: &str = "principal_name";

/// A person or program that logs in. A principal is *active* if neither it nor its tenant is revoked.
#[derive(Debug, Serialize, Deserialize)]
pub struct Principal {
    /// The id, which never changes.
    pub id: String,
    /// The name that it logs in with, such as an email address.
    pub name: String,
    /// The tenant to which it is confined, and within which its name is unique.
    pub tenant: Option<String>,
    /// Its primary account, on which its sessions need no membership.
    pub account: Option<String>,
    /// How often the primary account has changed. Sessions record this, so that moving back to an
    /// earlier account does not bring back the sessions that the move ended.
    #[serde(rename = "moves")]
    pub(crate) primary_account_version: u64,
    pub(crate) created_at: Time,
    pub(crate) revoked_at: Option<Time>,
    pub(crate) attributes: Value,
    /// For each component, how often all of this principal's credentials there have been ended.
    #[serde(rename = "generations", default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) epochs: BTreeMap<String, u64>,
    /// How often all its sessions or all its keys have been ended, on any surface.
    #[serde(default)]
    pub(crate) revocations: u64,
    /// Replaced whenever its one-time credentials must end. Empty until that first happens.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) security_stamp: String,
}

pub(crate) fn name_key(tenant: Option<&str>, name: &str) -> String {
    tenant.map_or_else(|| digest_id(&[name]), |tenant| digest_id(&[tenant, name]))
}

impl Principal {
    /// Finds an active principal by its id.
    pub async fn find_active(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        let principal = Self::load_ignoring_tenant(id, context).await?;
        match principal.as_ref().and_then(|principal| principal.tenant.as_deref()) {
            Some(tenant) if account::is_revoked(tenant, context).await? => Ok(None),
            _ => Ok(principal),
        }
    }

    /// Like [`find_active`](Self::find_active), but fails as `not_found` if there is none.
    pub async fn require_active(id: &str, context: &mut Context<'_>) -> Result<Self, Failure> {
        Self::find_active(id, context).await?.ok_or_else(|| {
            Failure::from(GeneralReason::NotFound)
                .because("the principal is unknown or revoked, or its tenant is revoked")
        })
    }

    /// Finds an active principal by its name. Without `tenant`, it finds only those that have none.
    pub async fn find_by_name(
        tenant: Option<&str>,
        name: &str,
        context: &mut Context<'_>,
    ) -> Result<Option<Self>, Failure> {
        let Some(id) = context.get::<String>(BY_NAME, &name_key(tenant, name)).await? else { return Ok(None) };
        Self::find_active(&id, context).await
    }

    /// The roles that this principal's memberships give it on an account, sorted.
    pub async fn roles_on(&self, account: &ActiveAccount, context: &mut Context<'_>) -> Result<Vec<String>, Failure> {
        Ok(Memberships::load(account, &self.id, context).await?.roles(context))
    }

    /// The fields of [`summary`](Self::summary).
    pub fn summary_fields() -> [Field; 4] {
        let optional = |name: &str| Field::new(name, Type::String.optional());
        [Field::new("id", Type::String), Field::new("name", Type::String), optional("tenant"), optional("account")]
    }

    /// The members that a step returns when it has proved that someone is this principal.
    pub fn summary(&self) -> [(&'static str, Value); 4] {
        [
            ("id", (&self.id).into()),
            ("name", (&self.name).into()),
            ("tenant", self.tenant.as_ref().into()),
            ("account", self.account.as_ref().into()),
        ]
    }

    /// Loads a principal that is not itself revoked. The caller must check its tenant.
    pub(crate) async fn load_ignoring_tenant(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        Ok(context.get::<Self>(TABLE, id).await?.filter(|principal| principal.revoked_at.is_none()))
    }

    /// Loads the principal that `text` names, even a revoked one. Other text costs no read.
    pub(crate) async fn load_if_principal_id(text: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        if text.starts_with(ID_PREFIX) { context.get(TABLE, text).await } else { Ok(None) }
    }

    /// Fails as `wrong_tenant` if the account is outside the principal's tenant.
    pub(crate) fn check_tenant(&self, account: &ActiveAccount) -> Result<(), Failure> {
        if self.tenant.as_deref().is_none_or(|tenant| tenant == account.tenant()) {
            return Ok(());
        }
        Err(Failure::from(GeneralReason::WrongTenant).because("the account is another tenant's"))
    }

    /// Whether the account is the principal's own id or its tenant, where it needs no membership.
    pub(crate) fn has_implicit_access(&self, account: &str) -> bool {
        self.id == account || self.tenant.as_deref() == Some(account)
    }

    /// If `account` is the primary account, the version of that assignment.
    pub(crate) fn primary_version_for(&self, account: &str) -> Option<u64> {
        (self.account.as_deref() == Some(account)).then_some(self.primary_account_version)
    }

    /// The revocation counter for one component. A valid credential has recorded this value.
    pub(crate) fn epoch(&self, key: &str) -> u64 {
        self.epochs.get(key).copied().unwrap_or(0)
    }

    pub(crate) fn save(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        // A revoked principal is filed under no tenant, so that it is not listed.
        let tenant = self.tenant.as_deref().filter(|_| self.revoked_at.is_none());
        context.put(TABLE, &self.id, self, Filing::under(tenant.unwrap_or_default()))
    }
}
