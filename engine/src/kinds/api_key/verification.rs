//! Checks a presented key.

use wicketgate_engine::directory::ActiveAccount;
use wicketgate_engine::plugin::{Context, Failure, GeneralReason, Verified, digest_id};
use wicketgate_engine::{Time, Value};

use super::{ApiKeys, Key, SECRET_BYTES};
use crate::support::attributes::OnMismatch;
use crate::support::{OTHER_ACCOUNT, invalid};

/// A key that may be used now.
struct Usable<'a> {
    id: String,
    key: Key,
    account: ActiveAccount,
    mode: Option<&'a str>,
}

impl ApiKeys {
    pub(super) async fn verify_request(&self, token: &str, context: &mut Context<'_>) -> Result<Verified, Failure> {
        let mut usable = self.look_up(token, context).await?;
        let request = context.request();
        if let Some(header) = &self.id_header
            && request.header(header)? != Some(&usable.id)
        {
            return Err(invalid("the id header is absent, or is not this key's"));
        }
        let selected = self.account_header.as_ref().map(|header| request.header(header)).transpose()?.flatten();
        if let Some(selected) = selected.filter(|id| !id.is_empty() && *id != usable.key.account) {
            let reached = ActiveAccount::of(selected, context).await?.filter(|it| it.is_within(&usable.key.account));
            usable.account = reached.ok_or_else(|| Failure::refuse(OTHER_ACCOUNT.name))?;
        }
        let expiry = usable.key.expires_at.unwrap_or(Time::MAX);
        let identity = self.accept(usable, context)?;
        Ok(Verified::in_order(identity.members().iter().map(|(_, value)| value.clone()).collect())
            .reusable_until(expiry))
    }

    pub(super) async fn verify_step(&self, token: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        let usable = self.look_up(token, context).await?;
        self.accept(usable, context)
    }

    async fn look_up(&self, token: &str, context: &mut Context<'_>) -> Result<Usable<'_>, Failure> {
        let mut claimed =
            self.prefixes.iter().filter_map(|(prefix, mode)| Some((token.strip_prefix(&**prefix)?, mode)));
        if claimed.clone().next().is_none() {
            return Err(Failure::unrecognized());
        }
        let is_secret =
            |text: &str| text.len() == SECRET_BYTES * 2 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let (secret, mode) =
            claimed.find(|(text, _)| is_secret(text)).ok_or_else(|| invalid("the key is malformed"))?;
        let unknown = || invalid("the key is unknown");
        let id: String = context.get(&self.by_digest, &digest_id(&[secret])).await?.ok_or_else(unknown)?;
        let key: Key = context.get(&self.table, &id).await?.ok_or_else(unknown)?;
        if key.mode != *mode && !self.caller_picks_mode {
            return Err(invalid("the key has another mode's prefix"));
        }
        let account = self.check_standing(&key, context).await?;
        Ok(Usable { id, key, account, mode: mode.as_deref() })
    }

    /// The key's account, if the key can still be used.
    pub(super) async fn check_standing(&self, key: &Key, context: &mut Context<'_>) -> Result<ActiveAccount, Failure> {
        if key.revoked_at.is_some() {
            return Err(Failure::refuse("revoked"));
        }
        if key.expires_at.is_some_and(|expiry| expiry <= context.now()) {
            return Err(Failure::from(GeneralReason::Expired));
        }
        if key.max_uses.is_some_and(|most| key.uses >= most) {
            return Err(Failure::refuse("used_up"));
        }
        let account = ActiveAccount::of(&key.account, context).await?;
        let account = account.ok_or_else(|| Failure::refuse("revoked").because("the key's account is revoked"))?;
        match &key.holder {
            Some(holder) if let Some(lapse) = self.lapse(holder, &account, context).await? => Err(lapse.into()),
            _ => Ok(account),
        }
    }

    /// Counts the use, which also keeps the result out of the cache, and gives the identity.
    fn accept(
        &self,
        Usable { id, mut key, account, mode }: Usable<'_>,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        if let Some(most) = key.max_uses {
            key.uses += 1;
            if key.uses < most {
                self.save(&id, &key, context)?;
            } else {
                key.used_up_at = Some(context.now());
                self.save_with_digest(&id, &key, context)?;
            }
        }
        let members = [
            ("id", (&id).into()),
            ("subject", key.principal().unwrap_or(&id).into()),
            ("account", account.account().into()),
            ("tenant", account.tenant().into()),
            ("principal", key.principal().into()),
            ("expires_at", key.expires_at.into()),
        ];
        let mode = mode.map(|mode| ("mode", mode.into()));
        self.attributes.read(members.into_iter().chain(mode), &key.attributes, OnMismatch::InvalidCredential, context)
    }
}
