//! The principal that a key acts for. The key must not keep what its principal has lost.

use serde::{Deserialize, Serialize};
use wicketgate_engine::Value;
use wicketgate_engine::directory::{ActiveAccount, EffectiveRoles, Principal};
use wicketgate_engine::plugin::{Context, Failure, Type};

use super::ApiKeys;
use crate::support::attributes::OnMismatch;

/// All as it was when the key was issued.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Holder {
    pub principal: String,
    /// `revoke_all` raises the principal's.
    generation: u64,
    /// Of the memberships that reached the key's account. If there were any, one must last.
    tenures: Vec<String>,
    /// Those of the key's roles and permissions that the memberships gave, and must still give.
    grants: Vec<String>,
}

fn gives(held: &EffectiveRoles, name: &str, context: &Context<'_>) -> bool {
    // A name that the policy has since dropped gives the key nothing either.
    let grants = context.grants();
    !grants.is_declared(name) || held.roles.iter().any(|role| grants.role_includes(role, name))
}

impl ApiKeys {
    /// For `issue`, if it names a principal.
    pub(super) async fn holder(
        &self,
        arguments: &Value,
        attributes: &Value,
        account: &ActiveAccount,
        context: &mut Context<'_>,
    ) -> Result<Option<Holder>, Failure> {
        let Some(id) = arguments.get("principal").as_str() else { return Ok(None) };
        let principal = Principal::required(id, context).await?;
        principal.check_tenant(account)?;
        let held = EffectiveRoles::on(account, id, context).await?;
        let attributes = self.attributes.read([], attributes, OnMismatch::InternalError, context)?;
        let fields = self
            .attributes
            .fields()
            .filter(|field| field.ty.contains(&|ty| matches!(ty, Type::Role | Type::Scope | Type::Permission)));
        let values = fields.map(|field| attributes.get(&field.name));
        let named = values.flat_map(|value| value.items().iter().chain([value])).filter_map(Value::as_str);
        let grants = named.filter(|name| gives(&held, name, context)).map(str::to_owned).collect();
        let generation = principal.generation(&self.table);
        Ok(Some(Holder { principal: principal.id, generation, tenures: held.tenures, grants }))
    }

    /// Why the holder no longer stands behind its key, if so.
    pub(super) async fn lapse(
        &self,
        holder: &Holder,
        account: &ActiveAccount,
        context: &mut Context<'_>,
    ) -> Result<Option<Lapse>, Failure> {
        let Some(principal) = Principal::unrevoked(&holder.principal, context).await? else {
            return Ok(Some(Lapse::ForGood("the key's principal is revoked")));
        };
        if principal.generation(&self.table) != holder.generation {
            return Ok(Some(Lapse::ForGood("all of the principal's keys were revoked")));
        }
        if holder.tenures.is_empty() {
            return Ok(None);
        }
        let held =
            EffectiveRoles::by(account, &holder.principal, |tenure| holder.tenures.contains(tenure), context).await?;
        if held.tenures.is_empty() {
            return Ok(Some(Lapse::ForGood("the key's principal has left the account")));
        }
        Ok(holder.grants.iter().any(|name| !gives(&held, name, context)).then_some(Lapse::Demoted))
    }
}

pub(super) enum Lapse {
    ForGood(&'static str),
    /// Until those memberships give it again.
    Demoted,
}

impl From<Lapse> for Failure {
    fn from(lapse: Lapse) -> Self {
        Self::refuse("revoked").because(match lapse {
            Lapse::ForGood(detail) => detail,
            Lapse::Demoted => "the key's principal has lost a role or permission that the key holds",
        })
    }
}
