//! The `principal` model: the steps that create, find, change and revoke those who log in. The
//! stored form is in `directory`.

use std::collections::BTreeMap;

use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Authority, Class, Component, Context, Effect, Failure, Field, Filing, GeneralReason, Interface, Kind, KindSpec,
    Options, Problem, Setup, SetupError, StepSpec, Type, async_trait,
};

use super::account;
use crate::directory::principal::{BY_NAME, ID_PREFIX, TABLE, name_key};
use crate::directory::{ActiveAccount, Principal};
use crate::support::arguments::identifier;
use crate::support::attributes::{Attributes, CLEAR, OnMismatch, is_cleared};
use crate::support::paging::list_step;
use crate::support::{no_such_step, not_found, optional_string, string, unit_type, unit_value};

pub(crate) struct PrincipalKind;

impl Kind for PrincipalKind {
    fn spec(&self) -> KindSpec {
        let doc = "Someone who logs in. One made with a `tenant` is confined to it, and its name is unique there; \
                   otherwise its name is unique in the policy. `account` is its primary account, on which its sessions need no \
                   membership while it stays so. Names are compared \
                   exactly, and an `email` field gives lower case, so write such names in lower case.";
        KindSpec::new("principal", Class::Model, doc, [Attributes::option()])
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        let taken = ["id", "name", "tenant", "account", "created_at", "revoked_at", CLEAR];
        let attributes = Attributes::checked(options, "attributes", &taken)?;
        let times = [Field::new("created_at", Type::Time), Field::new("revoked_at", Type::Time.optional())];
        let record = Type::object(Principal::summary_fields().into_iter().chain(times).chain(attributes.fields()));
        let made = ["name", "tenant", "account"].map(optional_string).into_iter().chain(attributes.parameters());
        let which = || [string("id"), optional_string("tenant")];
        let changeable = [string("name"), optional_string("account")];
        let sought = ["id", "name", "tenant"].map(optional_string);
        let mut interface = Interface::default();
        interface.steps = vec![
            StepSpec::new("create", "Makes a principal. Its name defaults to its id.", made, record.clone())
                .effect(Effect::Proves)
                .restricted_by("tenant")
                .refuses(&["conflict", "not_found", "wrong_tenant"]),
            StepSpec::new("find", "Reads a principal by id or by name.", sought, record.clone())
                .needs_one_of(&["id", "name"])
                .restricted_by("tenant")
                .refuses(&["not_found"]),
            attributes.update_step(which(), changeable, record.clone()).restricted_by("tenant").refuses(&[
                "conflict",
                "not_found",
                "wrong_tenant",
            ]),
            list_step("Lists a tenant's principals.", [string("tenant")], record).optional_for_admin("tenant"),
            StepSpec::new("revoke", "Stops its logins, sessions and keys. Its name stays taken.", which(), unit_type())
                .restricted_by("tenant")
                .refuses(&["not_found"]),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Principals(Attributes::of(setup.options(), "attributes"))))
    }
}

struct Principals(Attributes);

#[async_trait]
impl Component for Principals {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = match verb {
            "create" => self.create(arguments, context).await?,
            "find" => find(arguments, context).await?,
            "update" => self.update(arguments, context).await?,
            "list" => {
                let found = account::page_of_account(TABLE, "tenant", arguments, context).await?;
                return found
                    .iter()
                    .map(|(_, it)| self.to_result(it, OnMismatch::UseNone, context))
                    .collect::<Result<_, _>>()
                    .map(Value::List);
            }
            "revoke" => {
                let found = context.get::<Principal>(TABLE, arguments.text("id")?).await?;
                let mut principal =
                    found.filter(|it| is_of_tenant(it, arguments)).ok_or_else(|| not_found("principal"))?;
                principal.revoked_at.get_or_insert(context.now());
                return principal.save(context).map(|()| unit_value());
            }
            _ => return Err(no_such_step(verb)),
        };
        self.to_result(&principal, OnMismatch::InternalError, context)
    }
}

/// Whether the principal belongs to the tenant that the step names, if the step names one.
fn is_of_tenant(principal: &Principal, arguments: &Value) -> bool {
    arguments.get("tenant").as_str().is_none_or(|tenant| principal.tenant.as_deref() == Some(tenant))
}

async fn find(arguments: &Value, context: &mut Context<'_>) -> Result<Principal, Failure> {
    let name = arguments.get("name").as_str();
    let found = match (arguments.get("id").as_str(), name) {
        (Some(id), _) => Principal::find_active(id, context).await?,
        (None, Some(name)) => Principal::find_by_name(arguments.get("tenant").as_str(), name, context).await?,
        (None, None) => None,
    };
    found
        .filter(|it| is_of_tenant(it, arguments) && name.is_none_or(|name| it.name == name))
        .ok_or_else(|| not_found("principal"))
}

/// Reserves a name for the principal `id`.
async fn claim_name(tenant: Option<&str>, name: &str, id: &str, context: &mut Context<'_>) -> Result<(), Failure> {
    // Reading the index entry makes its absence a condition of the commit, so of two racing
    // sign-ups with one name, one fails.
    let key = name_key(tenant, name);
    if context.get::<String>(BY_NAME, &key).await?.is_some() {
        return Err(Failure::from(GeneralReason::Conflict).because("the name is taken"));
    }
    context.put(BY_NAME, &key, &id, Filing::default())
}

impl Principals {
    async fn create(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Principal, Failure> {
        let (id, tenant) = (context.new_id(ID_PREFIX)?, identifier(arguments, "tenant")?);
        if let Some(tenant) = tenant
            && ActiveAccount::require(tenant, context).await?.tenant() != tenant
        {
            return Err(Failure::bad_argument("tenant", "must be a root account"));
        }
        let name = identifier(arguments, "name")?.unwrap_or(&id).to_owned();
        claim_name(tenant, &name, &id, context).await?;
        let (tenant, created_at) = (tenant.map(str::to_owned), context.now());
        let mut principal = Principal {
            id,
            name,
            tenant,
            account: None,
            primary_account_version: 0,
            created_at,
            revoked_at: None,
            attributes: Value::None,
            epochs: BTreeMap::new(),
            revocations: 0,
            security_stamp: String::new(),
        };
        self.save_with_arguments(&mut principal, arguments, context).await?;
        Ok(principal)
    }

    async fn update(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Principal, Failure> {
        let found = Principal::find_active(arguments.text("id")?, context).await?;
        let mut principal = found.filter(|it| is_of_tenant(it, arguments)).ok_or_else(|| not_found("principal"))?;
        let new_name = identifier(arguments, "name")?.filter(|name| *name != principal.name);
        if let Some(name) = new_name {
            claim_name(principal.tenant.as_deref(), name, &principal.id, context).await?;
            // A row can be deleted only after it has been read.
            let former = name_key(principal.tenant.as_deref(), &principal.name);
            context.get::<String>(BY_NAME, &former).await?;
            context.delete(BY_NAME, &former);
            name.clone_into(&mut principal.name);
        }
        let is_moved = identifier(arguments, "account")?.map(|it| principal.primary_version_for(it).is_none());
        if is_moved.unwrap_or_else(|| is_cleared("account", arguments)) {
            principal.account = None;
            principal.primary_account_version = principal.primary_account_version.saturating_add(1);
        }
        self.save_with_arguments(&mut principal, arguments, context).await?;
        // The name is usually an address, and a code that went to the old one must stop working.
        if new_name.is_some() {
            Authority::revoke_one_time(&principal.id, context).await?;
        }
        Ok(principal)
    }

    /// Stores the principal with the account and attributes among `arguments`.
    async fn save_with_arguments(
        &self,
        principal: &mut Principal,
        arguments: &Value,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        if let Some(account) = identifier(arguments, "account")? {
            principal.check_tenant(&ActiveAccount::require(account, context).await?)?;
            principal.account = Some(account.to_owned());
        }
        principal.attributes = self.0.update(arguments, &principal.attributes)?;
        principal.save(context)
    }

    fn to_result(
        &self,
        principal: &Principal,
        on_mismatch: OnMismatch,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let times = [("created_at", principal.created_at.into()), ("revoked_at", principal.revoked_at.into())];
        self.0.read(principal.summary().into_iter().chain(times), &principal.attributes, on_mismatch, context)
    }
}
