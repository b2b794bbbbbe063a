//! The `membership` model: the steps that give a principal roles on an account, and take them away.
//! The stored form is in `directory`.

use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Class, Component, Constant, Context, Effect, Failure, Field, Filing, Interface, Kind, KindSpec, Options, Problem,
    Setup, SetupError, StepSpec, Type, async_trait,
};

use crate::directory::membership::{Membership, REMOVED, TABLE};
use crate::directory::{ActiveAccount, Principal};
use crate::support::arguments::{required_identifier, strings};
use crate::support::attributes::{Attributes, CLEAR, OnMismatch};
use crate::support::paging::{FilteredPager, commit_cleanup, list_step};
use crate::support::{no_such_step, not_found, optional_string, string, unit_type, unit_value};

/// An index for listing by account. It has an empty row for each membership, with the same id.
const BY_ACCOUNT: &str = "membership_account";

pub(crate) struct MembershipKind;

impl Kind for MembershipKind {
    fn spec(&self) -> KindSpec {
        let doc = "The roles that a principal holds on an account, and so on every account under it.";
        KindSpec::new("membership", Class::Model, doc, [Attributes::option()])
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        let attributes =
            Attributes::checked(options, "attributes", &["id", "principal", "account", "tenant", "roles", CLEAR])?;
        let which = || [string("principal"), string("account")];
        let roles = Field::new("roles", Type::Role.list());
        let own = [string("id")].into_iter().chain(which()).chain([string("tenant"), roles.clone()]);
        let record = Type::object(own.chain(attributes.fields()));
        let given =
            which().into_iter().chain([roles.clone().or(Constant::List(Vec::new()))]).chain(attributes.parameters());
        let set = "Makes the principal a member with exactly these roles and attributes, in place of any that it had.";
        let find = "Reads the membership of this very account, unless that or the principal is revoked.";
        let list = "Lists a principal's memberships, or those of this very account, less any whose account or principal is \
                    revoked. A flow must give one of the two.";
        let revoke = "Ends a membership, and the keys that were issued on it. Sessions lose its roles at once, and \
                      [some end](lifetimes.md#sessions).";
        let mut interface = Interface::default();
        interface.steps = vec![
            StepSpec::new("set", set, given, record.clone())
                .effect(Effect::Issues)
                .refuses(&["not_found", "wrong_tenant"]),
            StepSpec::new("find", find, which(), record.clone()).refuses(&["not_found"]),
            attributes.update_step(which(), [roles], record.clone()).effect(Effect::Issues).refuses(&["not_found"]),
            list_step(list, ["principal", "account"].map(optional_string), record)
                .restricted_by("principal")
                .restricted_by("account")
                .needs_one_of(&["principal", "account"]),
            StepSpec::new("revoke", revoke, which(), unit_type()).refuses(&["not_found"]),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Memberships(Attributes::of(setup.options(), "attributes"))))
    }
}

struct Memberships(Attributes);

#[async_trait]
impl Component for Memberships {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        if verb == "list" {
            return self.list(arguments, context).await;
        }
        let (principal, account) = (arguments.text("principal")?, arguments.text("account")?);
        let id = Membership::row_id(principal, account);
        let stored = context.get::<Membership>(TABLE, &id).await?;
        match verb {
            "set" => {
                let active_account =
                    ActiveAccount::require(required_identifier(arguments, "account")?, context).await?;
                Principal::require_active(principal, context).await?.check_tenant(&active_account)?;
                if stored.is_none() {
                    context.put(BY_ACCOUNT, &id, &(), Filing::under(account))?;
                }
                let membership = Membership {
                    principal: principal.to_owned(),
                    account: account.to_owned(),
                    tenant: active_account.tenant().to_owned(),
                    roles: strings(arguments.get("roles")),
                    attributes: self.0.write(arguments, &Value::None)?,
                    // A change of roles keeps the instance, so it ends no credential.
                    instance_id: stored.map_or_else(|| context.random_hex(8), |it| Ok(it.instance_id))?,
                };
                context.put(TABLE, &id, &membership, Filing::under(principal))?;
                self.to_result(&id, &membership, OnMismatch::InternalError, context)
            }
            "find" | "update" => {
                ActiveAccount::require(account, context).await?;
                Principal::require_active(principal, context).await?;
                let mut membership = stored.ok_or_else(|| not_found("membership"))?;
                if verb == "update" {
                    if !arguments.get("roles").is_none() {
                        membership.roles = strings(arguments.get("roles"));
                    }
                    membership.attributes = self.0.update(arguments, &membership.attributes)?;
                    context.put(TABLE, &id, &membership, Filing::under(principal))?;
                }
                self.to_result(&id, &membership, OnMismatch::InternalError, context)
            }
            "revoke" => {
                stored.ok_or_else(|| not_found("membership"))?;
                context.get::<()>(BY_ACCOUNT, &id).await?;
                context.delete(BY_ACCOUNT, &id);
                context.delete(TABLE, &id);
                if context.get::<()>(REMOVED, &id).await?.is_none() {
                    context.put(REMOVED, &id, &(), Filing::default())?;
                }
                Ok(unit_value())
            }
            _ => Err(no_such_step(verb)),
        }
    }
}

impl Memberships {
    async fn list(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let [principal, account] = ["principal", "account"].map(|name| arguments.get(name).as_str());
        let (table, owner) = match (principal, account) {
            (None, None) if !context.is_admin_call() => {
                return Err(Failure::bad_argument("principal", "or `account` is required"));
            }
            (None, Some(_)) => (BY_ACCOUNT, account),
            _ => (TABLE, principal),
        };
        let mut page = FilteredPager::<Option<Membership>>::new(table, owner, arguments, context).await?;
        let filled = self.fill(&mut page, account, context).await;
        for ids in page.ended_batches(context) {
            unlist(ids, context).await?;
        }
        filled.map(|()| Value::list(page.kept))
    }

    async fn fill(
        &self,
        page: &mut FilteredPager<'_, Option<Membership>>,
        account: Option<&str>,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let is_wanted = |row: &Option<Membership>| row.as_ref().zip(account).is_none_or(|(it, id)| it.account == id);
        while let Some((id, row)) = page.next_matching(is_wanted, context).await? {
            // A row of the index is empty, so the membership itself has to be read.
            let found = if row.is_some() { row } else { context.get(TABLE, &id).await? };
            if let Some(membership) = found
                && is_active(&membership, context).await?
            {
                page.kept.push(self.to_result(&id, &membership, OnMismatch::UseNone, context)?);
            }
        }
        Ok(())
    }

    fn to_result(
        &self,
        id: &str,
        membership: &Membership,
        on_mismatch: OnMismatch,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let members = [
            ("id", id.into()),
            ("principal", (&membership.principal).into()),
            ("account", (&membership.account).into()),
            ("tenant", (&membership.tenant).into()),
            ("roles", Value::list(membership.declared_roles(context))),
        ];
        self.0.read(members, &membership.attributes, on_mismatch, context)
    }
}

async fn is_active(membership: &Membership, context: &mut Context<'_>) -> Result<bool, Failure> {
    Ok(ActiveAccount::find(&membership.account, context).await?.is_some()
        && Principal::find_active(&membership.principal, context).await?.is_some())
}

/// Files these memberships under no owner, so that lists stop reading them. Each is checked again,
/// because the revocation of its account or principal may be a write that this request never
/// commits.
async fn unlist(ids: &[String], context: &mut Context<'_>) -> Result<(), Failure> {
    let mut cleanup = context.independent_transaction();
    for id in ids {
        if let Some(membership) = cleanup.get::<Membership>(TABLE, id).await?
            && !is_active(&membership, &mut cleanup).await?
        {
            cleanup.get::<()>(BY_ACCOUNT, id).await?;
            cleanup.put(BY_ACCOUNT, id, &(), Filing::default())?;
            cleanup.put(TABLE, id, &membership, Filing::default())?;
        }
    }
    commit_cleanup(cleanup).await
}
