//! Checks an access token, and finds the account and roles that it acts with.

use wicketgate_engine::Value;
use wicketgate_engine::directory::{ActiveAccount, EffectiveRoles, Principal};
use wicketgate_engine::plugin::{Context, Failure, Verified};

use super::standing::Standing;
use super::{Session, Sessions};
use crate::support::OTHER_ACCOUNT;

impl Sessions {
    pub(super) async fn verify_access(&self, text: &str, context: &mut Context<'_>) -> Result<Verified, Failure> {
        let (values, expiry, binding) = self.keys.read(text, &self.access_rules, context)?;
        let id = values.first().and_then(Value::as_str).unwrap_or_default();
        let (session, Standing { principal, account, roles, until }) = self.load(id, context).await?;

        let selected = self.account_header.as_ref().map(|name| context.request().header(name)).transpose()?.flatten();
        let (account, roles) = match (selected.filter(|id| !id.is_empty() && *id != session.account), roles) {
            (Some(selected), _) => select(selected, &principal, context).await?,
            (None, Some(roles)) => (account, roles),
            (None, None) => {
                let held = EffectiveRoles::on(&account, &principal.id, context).await?;
                (account, held.roles)
            }
        };
        let roles = match &session.roles {
            Some(most) => Value::list(context.grants().common_roles(&roles, most)),
            None => Value::list(&roles),
        };
        let described = session.describe(id, &account).map(|(_, value)| value);
        let live = [roles, expiry.stated.into()];
        let identity = described.into_iter().chain(live).chain(values.iter().skip(2).cloned());
        self.dpop
            .require_proof(Verified::in_order(identity.collect()).reusable_until(expiry.enforced.min(until)), binding)
    }
}

async fn select(
    id: &str,
    principal: &Principal,
    context: &mut Context<'_>,
) -> Result<(ActiveAccount, Vec<String>), Failure> {
    let out_of_reach = || Failure::refuse(OTHER_ACCOUNT.name);
    let account = ActiveAccount::of(id, context)
        .await?
        .filter(|it| principal.check_tenant(it).is_ok())
        .ok_or_else(out_of_reach)?;
    let held = EffectiveRoles::on(&account, &principal.id, context).await?;
    if held.tenures.is_empty() { Err(out_of_reach()) } else { Ok((account, held.roles)) }
}

impl Session {
    /// The members that its identity and its steps' results start with.
    pub(super) fn describe(&self, id: &str, account: &ActiveAccount) -> [(&'static str, Value); 5] {
        [
            ("id", id.into()),
            ("subject", (&self.principal).into()),
            ("account", account.account().into()),
            ("tenant", account.tenant().into()),
            ("actor", self.actor.as_ref().into()),
        ]
    }
}
