//! Issues, lists, revokes and rotates keys.

use wicketgate_engine::Value;
use wicketgate_engine::directory::ActiveAccount;
use wicketgate_engine::plugin::{Context, Failure, GeneralReason, digest_id};

use super::declaration::{LONGEST_LIFETIME, MAX_OVERLAP};
use super::holder::Lapse;
use super::{ApiKeys, Key, SECRET_BYTES};
use crate::support::arguments::required_identifier;
use crate::support::attributes::OnMismatch;
use crate::support::paging::FilteredPager;
use crate::support::{DAY, SECOND, not_found, unit_value};

fn is_of_principal(key: &Key, arguments: &Value) -> bool {
    arguments.get("principal").as_str().is_none_or(|principal| key.principal() == Some(principal))
}

impl ApiKeys {
    pub(super) async fn issue(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let lifetime = arguments.get("lifetime").as_millis().or(self.lifetime);
        let longest = self.max_lifetime.unwrap_or(LONGEST_LIFETIME);
        if lifetime.is_some_and(|lifetime| !(1..=longest).contains(&lifetime)) {
            return Err(Failure::bad_argument("lifetime", format!("must be from 1 to {} seconds", longest / SECOND)));
        }
        let max_uses = arguments.get("max_uses").as_int();
        if max_uses.is_some_and(|most| most < 1) {
            return Err(Failure::bad_argument("max_uses", "must be at least 1"));
        }
        let account = ActiveAccount::required(required_identifier(arguments, "account")?, context).await?;
        let attributes = self.attributes.write(arguments, &Value::None)?;
        let key = Key {
            digest: String::new(),
            account: account.account().to_owned(),
            holder: self.holder(arguments, &attributes, &account, context).await?,
            mode: arguments.get("mode").as_str().map(str::to_owned),
            prefix: String::new(),
            last4: String::new(),
            created_at: context.now(),
            lifetime,
            expires_at: lifetime.map(|lifetime| context.now().plus(lifetime)),
            revoked_at: None,
            is_rotated: false,
            max_uses,
            used_up_at: None,
            uses: 0,
            attributes,
        };
        self.mint(key, context)
    }

    /// Gives `key` a secret and an id, and stores it.
    fn mint(&self, mut key: Key, context: &mut Context<'_>) -> Result<Value, Failure> {
        let prefix = self.prefixes.iter().find(|(_, mode)| *mode == key.mode).map(|(prefix, _)| prefix);
        let prefix = prefix.ok_or_else(|| Failure::bad_argument("mode", "must be one of the surface's modes"))?;
        let (id, secret) = (context.new_id(&self.id_prefix)?, context.random_hex(SECRET_BYTES)?);
        key.digest = digest_id(&[&secret]);
        key.prefix.clone_from(prefix);
        key.last4 = secret.get(secret.len() - 4..).unwrap_or_default().to_owned();
        self.save_with_digest(&id, &key, context)?;
        self.show(&id, &key, Some(Value::secret(format!("{prefix}{secret}"))), OnMismatch::InternalError, context)
    }

    pub(super) async fn list(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let mut page =
            FilteredPager::<Key>::new(&self.table, arguments.get("account").as_str(), arguments, context).await?;
        while let Some((id, key)) = page.next(context).await? {
            if is_of_principal(&key, arguments) && !self.is_orphaned(&key, context).await? {
                page.kept.push(self.show(&id, &key, None, OnMismatch::UseNone, context)?);
            }
        }
        Ok(Value::list(page.kept))
    }

    /// Whether it has ended with its account or its holder, of which its own record shows nothing.
    async fn is_orphaned(&self, key: &Key, context: &mut Context<'_>) -> Result<bool, Failure> {
        let Some(account) = ActiveAccount::of(&key.account, context).await? else { return Ok(true) };
        let Some(holder) = &key.holder else { return Ok(false) };
        Ok(matches!(self.lapse(holder, &account, context).await?, Some(Lapse::ForGood(_))))
    }

    pub(super) async fn revoke(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (id, mut key) = self.owned(arguments, context).await?;
        if key.revoked_at.is_none() {
            key.revoked_at = Some(context.now());
            self.save_with_digest(id, &key, context)?;
        }
        Ok(unit_value())
    }

    pub(super) async fn rotate(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let overlap = arguments.get("overlap").as_millis().filter(|overlap| (0..=MAX_OVERLAP).contains(overlap));
        let overlap = overlap
            .ok_or_else(|| Failure::bad_argument("overlap", format!("must be from 0 to {} days", MAX_OVERLAP / DAY)))?;
        let (id, mut old) = self.owned(arguments, context).await?;
        if let Err(failure) = self.check_standing(&old, context).await {
            return Err(if failure.is_catchable() { failure.with_cause(GeneralReason::NotFound) } else { failure });
        }
        if old.is_rotated {
            return Err(Failure::from(GeneralReason::Conflict).because("the key has been rotated already"));
        }
        // Uses that remain pass to the new key, and the old one would double them.
        if overlap > 0 && old.max_uses.is_some() {
            return Err(Failure::bad_argument("overlap", "must be 0 for a key with `max_uses`"));
        }
        let (now, lifetime) = (context.now(), old.lifetime.into_iter().chain(self.max_lifetime).min());
        let new = Key { created_at: now, lifetime, expires_at: lifetime.map(|span| now.plus(span)), ..old.clone() };
        old.is_rotated = true;
        if overlap == 0 {
            old.revoked_at = Some(now);
        } else {
            old.expires_at = Some(old.expires_at.map_or(now.plus(overlap), |expiry| expiry.min(now.plus(overlap))));
        }
        self.save_with_digest(id, &old, context)?;
        self.mint(new, context)
    }

    /// The key with the given id, if it is the given account's and principal's. Its digest's row is read too, so that it
    /// can be refiled.
    async fn owned<'a>(&self, arguments: &'a Value, context: &mut Context<'_>) -> Result<(&'a str, Key), Failure> {
        let (id, account) = (arguments.text("id")?, arguments.get("account").as_str());
        let key = context.get::<Key>(&self.table, id).await?;
        let key =
            key.filter(|key| account.is_none_or(|account| key.account == account) && is_of_principal(key, arguments));
        let key = key.ok_or_else(|| not_found("key"))?;
        context.get::<String>(&self.by_digest, &key.digest).await?;
        Ok((id, key))
    }

    fn show(
        &self,
        id: &str,
        key: &Key,
        token: Option<Value>,
        reading: OnMismatch,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let members = [
            ("id", id.into()),
            ("account", (&key.account).into()),
            ("prefix", (&key.prefix).into()),
            ("last4", (&key.last4).into()),
            ("principal", key.principal().into()),
            ("created_at", key.created_at.into()),
            ("expires_at", key.expires_at.into()),
            ("revoked_at", key.revoked_at.into()),
            ("max_uses", key.max_uses.into()),
            ("uses", key.uses.into()),
        ];
        let rest = key.mode.iter().map(|mode| ("mode", mode.into())).chain(token.map(|token| ("token", token)));
        self.attributes.read(members.into_iter().chain(rest), &key.attributes, reading, context)
    }
}
