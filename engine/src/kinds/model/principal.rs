//! Principals: the people and programs that log in.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Lineage, account, label, not_found};
use crate::kinds::attributes::{Attributes, CLEAR, Reading, is_cleared};
use crate::kinds::paging::list_step;
use crate::kinds::{done, no_such_step, nothing, optional_string, string};
use crate::plugin::{
    Class, Component, Context, Effect, Failure, Field, Filing, Interface, Kind, KindSpec, Options, Problem, Setup,
    SetupError, StepSpec, Type, async_trait,
};
use crate::{Time, Value, digest};

const TABLE: &str = "principal";
const ID_PREFIX: &str = "prin_";
const BY_NAME: &str = "principal_name";

#[derive(Serialize, Deserialize)]
pub(in crate::kinds) struct Principal {
    pub id: String,
    pub name: String,
    /// The tenant within which the name is unique, and to which the principal is confined.
    pub tenant: Option<String>,
    /// Its primary account.
    pub account: Option<String>,
    /// How often that has changed, so that moving back revives no session.
    moves: u64,
    created_at: Time,
    revoked_at: Option<Time>,
    attributes: Value,
    /// How often all its sessions or keys have been ended, by table. Every use of one reads this record anyway.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    generations: BTreeMap<String, u64>,
}

fn name_key(tenant: Option<&str>, name: &str) -> String {
    tenant.map_or_else(|| digest::row_id(&[name]), |tenant| digest::row_id(&[tenant, name]))
}

impl Principal {
    /// Gives nothing for one that is unknown or revoked. The caller must see to its tenant, as a [`Lineage`] does.
    pub(in crate::kinds) async fn unrevoked(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        Ok(context.get::<Self>(TABLE, id).await?.filter(|principal| principal.revoked_at.is_none()))
    }

    /// Gives nothing for one that is unknown or revoked, or whose tenant is revoked.
    pub(in crate::kinds) async fn active(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
        let principal = Self::unrevoked(id, context).await?;
        match principal.as_ref().and_then(|it| it.tenant.as_deref()) {
            Some(tenant) if account::is_revoked(tenant, context).await? => Ok(None),
            _ => Ok(principal),
        }
    }

    /// Whether `id`, which may name anything, is that of a principal who is no longer [`active`](Self::active).
    pub(in crate::kinds) async fn is_retired(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
        Ok(id.starts_with(ID_PREFIX)
            && Self::active(id, context).await?.is_none()
            && context.get::<Self>(TABLE, id).await?.is_some())
    }

    /// Like [`active`](Self::active), refusing as `not_found`.
    pub(in crate::kinds) async fn required(id: &str, context: &mut Context<'_>) -> Result<Self, Failure> {
        Self::active(id, context).await?.ok_or_else(|| {
            Failure::refuse("not_found").because("the principal is unknown or revoked, or its tenant is revoked")
        })
    }

    pub(in crate::kinds) async fn named(
        tenant: Option<&str>,
        name: &str,
        context: &mut Context<'_>,
    ) -> Result<Option<Self>, Failure> {
        let Some(id) = context.get::<String>(BY_NAME, &name_key(tenant, name)).await? else { return Ok(None) };
        Self::active(&id, context).await
    }

    /// Refuses an account outside its tenant.
    pub(in crate::kinds) fn check_tenant(&self, account: &Lineage) -> Result<(), Failure> {
        let is_inside = self.tenant.as_deref().is_none_or(|tenant| tenant == account.tenant());
        if is_inside { Ok(()) } else { Err(Failure::refuse("wrong_tenant").because("the account is another tenant's")) }
    }

    /// Whether it may always act on the account without being a member.
    pub(in crate::kinds) fn owns(&self, account: &str) -> bool {
        self.id == account || self.tenant.as_deref() == Some(account)
    }

    /// If `account` is its primary one, a number that is the same only for as long as it stays so.
    pub(in crate::kinds) fn stay_at(&self, account: &str) -> Option<u64> {
        (self.account.as_deref() == Some(account)).then_some(self.moves)
    }

    /// What a session or key in `table` must have recorded at its start to be alive.
    pub(in crate::kinds) fn generation(&self, table: &str) -> u64 {
        self.generations.get(table).copied().unwrap_or(0)
    }

    /// Ends all of a principal's credentials in `table`. It writes the principal alone, so no login slips past it, and
    /// no session holds it up by being refreshed.
    pub(in crate::kinds) async fn end_generation(
        id: &str,
        table: &str,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let Some(mut principal) = Self::unrevoked(id, context).await? else {
            return if context.is_operators { Err(not_found("principal")) } else { Ok(()) };
        };
        principal.generations.insert(table.to_owned(), principal.generation(table).saturating_add(1));
        principal.save(context)
    }

    /// The fields of [`summary`](Self::summary).
    pub(in crate::kinds) fn summary_fields() -> [Field; 4] {
        [string("id"), string("name"), optional_string("tenant"), optional_string("account")]
    }

    /// What a step that proves who someone is says of them.
    pub(in crate::kinds) fn summary(&self) -> [(&'static str, Value); 4] {
        [
            ("id", (&self.id).into()),
            ("name", (&self.name).into()),
            ("tenant", self.tenant.as_ref().into()),
            ("account", self.account.as_ref().into()),
        ]
    }

    fn save(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        let tenant = self.tenant.as_deref().filter(|_| self.revoked_at.is_none());
        context.put(TABLE, &self.id, self, Filing::under(tenant.unwrap_or_default()))
    }
}

pub(in crate::kinds) struct PrincipalKind;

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
                .restricted_by("tenant")
                .refuses(&["not_found"]),
            attributes.update_step(which(), changeable, record.clone()).restricted_by("tenant").refuses(&[
                "conflict",
                "not_found",
                "wrong_tenant",
            ]),
            list_step("Lists a tenant's principals.", [string("tenant")], record).optional_for_admin("tenant"),
            StepSpec::new("revoke", "Stops its logins, sessions and keys. Its name stays taken.", which(), nothing())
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
                    .map(|(_, it)| self.show(it, Reading::Listing, context))
                    .collect::<Result<_, _>>()
                    .map(Value::List);
            }
            "revoke" => {
                let found = context.get::<Principal>(TABLE, arguments.text("id")?).await?;
                let mut principal =
                    found.filter(|it| is_of_tenant(it, arguments)).ok_or_else(|| not_found("principal"))?;
                principal.revoked_at.get_or_insert(context.now());
                return principal.save(context).map(|()| done());
            }
            _ => return Err(no_such_step(verb)),
        };
        self.show(&principal, Reading::Record, context)
    }
}

fn is_of_tenant(principal: &Principal, arguments: &Value) -> bool {
    arguments.get("tenant").as_str().is_none_or(|tenant| principal.tenant.as_deref() == Some(tenant))
}

async fn find(arguments: &Value, context: &mut Context<'_>) -> Result<Principal, Failure> {
    let name = arguments.get("name").as_str();
    let found = match (arguments.get("id").as_str(), name) {
        (Some(id), _) => Principal::active(id, context).await?,
        (None, Some(name)) => Principal::named(arguments.get("tenant").as_str(), name, context).await?,
        (None, None) => None,
    };
    found
        .filter(|it| is_of_tenant(it, arguments) && name.is_none_or(|name| it.name == name))
        .ok_or_else(|| not_found("principal"))
}

async fn take_name(tenant: Option<&str>, name: &str, id: &str, context: &mut Context<'_>) -> Result<(), Failure> {
    let key = name_key(tenant, name);
    if context.get::<String>(BY_NAME, &key).await?.is_some() {
        return Err(Failure::refuse("conflict").because("the name is taken"));
    }
    context.put(BY_NAME, &key, &id, Filing::default())
}

impl Principals {
    async fn create(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Principal, Failure> {
        let (id, tenant) = (context.new_id(ID_PREFIX)?, label(arguments, "tenant")?);
        if let Some(tenant) = tenant
            && Lineage::required(tenant, context).await?.tenant() != tenant
        {
            return Err(Failure::bad_argument("tenant", "must be a root account"));
        }
        let name = label(arguments, "name")?.unwrap_or(&id).to_owned();
        take_name(tenant, &name, &id, context).await?;
        let (tenant, created_at) = (tenant.map(str::to_owned), context.now());
        let mut principal = Principal {
            id,
            name,
            tenant,
            account: None,
            moves: 0,
            created_at,
            revoked_at: None,
            attributes: Value::None,
            generations: BTreeMap::new(),
        };
        self.fill(&mut principal, arguments, context).await?;
        Ok(principal)
    }

    async fn update(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Principal, Failure> {
        let found = Principal::active(arguments.text("id")?, context).await?;
        let mut principal = found.filter(|it| is_of_tenant(it, arguments)).ok_or_else(|| not_found("principal"))?;
        if let Some(name) = label(arguments, "name")?.filter(|name| *name != principal.name) {
            take_name(principal.tenant.as_deref(), name, &principal.id, context).await?;
            let former = name_key(principal.tenant.as_deref(), &principal.name);
            context.get::<String>(BY_NAME, &former).await?;
            context.delete(BY_NAME, &former);
            name.clone_into(&mut principal.name);
        }
        let is_moved = label(arguments, "account")?.map(|it| principal.stay_at(it).is_none());
        if is_moved.unwrap_or_else(|| is_cleared("account", arguments)) {
            principal.account = None;
            principal.moves = principal.moves.saturating_add(1);
        }
        self.fill(&mut principal, arguments, context).await?;
        Ok(principal)
    }

    /// Stores the principal with the account and attributes among `arguments`.
    async fn fill(
        &self,
        principal: &mut Principal,
        arguments: &Value,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        if let Some(account) = label(arguments, "account")? {
            principal.check_tenant(&Lineage::required(account, context).await?)?;
            principal.account = Some(account.to_owned());
        }
        principal.attributes = self.0.update(arguments, &principal.attributes)?;
        principal.save(context)
    }

    fn show(&self, principal: &Principal, reading: Reading, context: &Context<'_>) -> Result<Value, Failure> {
        let times = [("created_at", principal.created_at.into()), ("revoked_at", principal.revoked_at.into())];
        self.0.read(principal.summary().into_iter().chain(times), &principal.attributes, reading, context)
    }
}
