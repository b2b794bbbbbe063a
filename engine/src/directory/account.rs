//! The stored form of an account, and the check that an account is active.

use serde::{Deserialize, Serialize};
use wicketgate_engine::plugin::{Context, Failure, GeneralReason};
use wicketgate_engine::{Time, Value};

pub(crate) const TABLE: &str = "account";
#[derive(Serialize, Deserialize)]
pub(crate) struct Account {
    pub name: String,
    /// From the root down to the parent.
    pub ancestors: Vec<String>,
    pub created_at: Time,
    pub revoked_at: Option<Time>,
    pub attributes: Value,
}

/// An account's id, after those of its ancestors.
pub struct ActiveAccount(Vec<String>);

impl ActiveAccount {
    /// Gives nothing if the account or an ancestor is revoked. An id with no record is a root that the application keeps.
    pub async fn of(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        let mut ids = match context.get::<Account>(TABLE, id).await? {
            Some(account) if account.revoked_at.is_some() => return Ok(None),
            Some(account) => account.ancestors,
            None => Vec::new(),
        };
        for ancestor in &ids {
            if is_revoked(ancestor, context).await? {
                return Ok(None);
            }
        }
        ids.push(id.to_owned());
        Ok(Some(Self(ids)))
    }

    /// Like [`of`](Self::of), refusing a revoked account as `not_found`.
    pub async fn required(id: &str, context: &mut Context<'_>) -> Result<Self, Failure> {
        Self::of(id, context)
            .await?
            .ok_or_else(|| Failure::from(GeneralReason::NotFound).because("the account is revoked"))
    }

    /// Whether the account has a record here, as opposed to being one that the application keeps.
    pub async fn has_record(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
        Ok(context.get::<Account>(TABLE, id).await?.is_some())
    }

    /// The account's id.
    pub fn account(&self) -> &str {
        self.0.last().map_or("", String::as_str)
    }

    /// The id of the root of its tree.
    pub fn tenant(&self) -> &str {
        self.0.first().map_or("", String::as_str)
    }

    /// The ids from the root down to the account itself.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// Whether the account is `id` or lies under it.
    pub fn is_within(&self, id: &str) -> bool {
        self.ids().any(|own| own == id)
    }
}

/// Whether this very account is, whatever its ancestors are.
pub(crate) async fn is_revoked(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
    Ok(context.get::<Account>(TABLE, id).await?.is_some_and(|account| account.revoked_at.is_some()))
}
