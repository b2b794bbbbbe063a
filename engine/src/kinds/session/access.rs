//! Checks an access token, and finds the account and roles that it acts with.

use wicketgate_dsl::checked::GrantKind;

use super::standing::Standing;
use super::{Session, Sessions};
use crate::Value;
use crate::kinds::model::{Held, Lineage, OTHER_ACCOUNT, Principal};
use crate::plugin::{Context, Failure, Verified};
use crate::vocabulary::{GrantSet, Vocabulary};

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
                let held = Held::on(&account, &principal.id, context).await?;
                (account, held.roles)
            }
        };
        let roles = match &session.roles {
            Some(most) => capped(&roles, most, &context.world.vocabulary),
            None => Value::list(&roles),
        };
        let described = session.describe(id, &account).map(|(_, value)| value);
        let live = [roles, expiry.stated.into()];
        let identity = described.into_iter().chain(live).chain(values.iter().skip(2).cloned());
        self.dpop.guard(Verified::in_order(identity.collect()).reusable_until(expiry.enforced.min(until)), binding)
    }
}

/// What `held` and `most` have in common, each counted with the roles that it extends.
fn capped(held: &[String], most: &[String], vocabulary: &Vocabulary) -> Value {
    let role = |name: &str| vocabulary.find(GrantKind::Role, name);
    let mut allowed = GrantSet::default();
    most.iter().filter_map(|name| role(name)).for_each(|grant| allowed.add(&grant.itself));
    let mut names: Vec<&str> = Vec::new();
    for grant in held.iter().filter_map(|name| role(name)) {
        if allowed.covers(&grant.itself) {
            names.push(&grant.name);
        } else {
            let extended = vocabulary.names(&grant.itself, GrantKind::Role);
            names.extend(extended.filter(|name| vocabulary.id(name).is_some_and(|id| allowed.contains(id))));
        }
    }
    names.sort_unstable();
    names.dedup();
    Value::list(names)
}

async fn select(id: &str, principal: &Principal, context: &mut Context<'_>) -> Result<(Lineage, Vec<String>), Failure> {
    let out_of_reach = || Failure::refuse(OTHER_ACCOUNT.name);
    let account =
        Lineage::of(id, context).await?.filter(|it| principal.check_tenant(it).is_ok()).ok_or_else(out_of_reach)?;
    let held = Held::on(&account, &principal.id, context).await?;
    if held.tenures.is_empty() { Err(out_of_reach()) } else { Ok((account, held.roles)) }
}

impl Session {
    /// The members that its identity and its steps' results start with.
    pub(super) fn describe(&self, id: &str, account: &Lineage) -> [(&'static str, Value); 5] {
        [
            ("id", id.into()),
            ("subject", (&self.principal).into()),
            ("account", account.account().into()),
            ("tenant", account.tenant().into()),
            ("actor", self.actor.as_ref().into()),
        ]
    }
}
