//! The stored form of an account, and the check that an account is active.

use serde::{Deserialize, Serialize};
use wicketgate_engine::plugin::{Context, Failure, GeneralReason};
use wicketgate_engine::{Time, Value};

pub(crate) const TABLE: &str = "account";

/// An account's record. Accounts form trees, and never move within them.
#[derive(Serialize, Deserialize)]
pub(crate) struct Account {
    pub name: String,
    /// The ids from the root down to the parent.
    pub ancestors: Vec<String>,
    pub created_at: Time,
    pub revoked_at: Option<Time>,
    pub attributes: Value,
}

/// An account that has been checked: neither it nor any account above it is revoked.
#[derive(Debug)]
pub struct ActiveAccount {
    /// The ids from the root down to the account itself.
    path: Vec<String>,
}

impl ActiveAccount {
    /// Returns `None` if the account or an ancestor is revoked. An id that has no record is a root
    /// that the application keeps for itself, and is always active.
    pub async fn find(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        let mut path = match context.get::<Account>(TABLE, id).await? {
            Some(account) if account.revoked_at.is_some() => return Ok(None),
            Some(account) => account.ancestors,
            None => Vec::new(),
        };
        for ancestor in &path {
            if is_revoked(ancestor, context).await? {
                return Ok(None);
            }
        }
        path.push(id.to_owned());
        Ok(Some(Self { path }))
    }

    /// Like [`find`](Self::find), but a revoked account fails as `not_found`.
    pub async fn require(id: &str, context: &mut Context<'_>) -> Result<Self, Failure> {
        let revoked = || Failure::from(GeneralReason::NotFound).because("the account is revoked");
        Self::find(id, context).await?.ok_or_else(revoked)
    }

    /// Whether an account has a record here, as opposed to being one that the application keeps.
    pub async fn has_record(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
        Ok(context.get::<Account>(TABLE, id).await?.is_some())
    }

    /// The account's id.
    pub fn id(&self) -> &str {
        self.path.last().map_or("", String::as_str)
    }

    /// The id of the root of the account's tree.
    pub fn tenant(&self) -> &str {
        self.path.first().map_or("", String::as_str)
    }

    /// Whether this account is the account `id`, or lies under it.
    pub fn is_within(&self, id: &str) -> bool {
        self.path.iter().any(|own| own == id)
    }

    /// The ids from the root down to the account itself.
    pub(crate) fn path(&self) -> &[String] {
        &self.path
    }
}

/// Whether this very account is revoked. Its ancestors are not read.
pub(super) async fn is_revoked(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
    Ok(context.get::<Account>(TABLE, id).await?.is_some_and(|account| account.revoked_at.is_some()))
}
