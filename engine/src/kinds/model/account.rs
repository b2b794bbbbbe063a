//! Accounts, which form trees. The root of a tree is a tenant.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{label, not_found, required_label};
use crate::kinds::attributes::{Attributes, CLEAR, Reading};
use crate::kinds::paging::{list_step, page};
use crate::kinds::{done, no_such_step, nothing, optional_string, string};
use crate::plugin::{
    Class, Component, Context, Effect, Failure, Field, Filing, Interface, Kind, KindSpec, Options, Problem, Reason,
    Setup, SetupError, StepSpec, Type, async_trait,
};
use crate::{Time, Value};

const TABLE: &str = "account";
const ID_PREFIX: &str = "acct_";
const MAX_DEPTH: usize = 8;

pub(in crate::kinds) const OTHER_ACCOUNT: Reason =
    Reason::new("other_account", "forbidden", "The account header names an account that the caller cannot reach.");

#[derive(Serialize, Deserialize)]
struct Account {
    name: String,
    /// From the root down to the parent.
    ancestors: Vec<String>,
    created_at: Time,
    revoked_at: Option<Time>,
    attributes: Value,
}

/// An account's id, after those of its ancestors.
pub(in crate::kinds) struct Lineage(Vec<String>);

impl Lineage {
    /// Gives nothing if the account or an ancestor is revoked. An id with no record is a root that the application keeps.
    pub(in crate::kinds) async fn of(id: &str, context: &mut Context<'_>) -> Result<Option<Self>, Failure> {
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
    pub(in crate::kinds) async fn required(id: &str, context: &mut Context<'_>) -> Result<Self, Failure> {
        Self::of(id, context).await?.ok_or_else(|| Failure::refuse("not_found").because("the account is revoked"))
    }

    pub(in crate::kinds) async fn has_record(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
        Ok(context.get::<Account>(TABLE, id).await?.is_some())
    }

    pub(in crate::kinds) fn account(&self) -> &str {
        self.0.last().map_or("", String::as_str)
    }

    pub(in crate::kinds) fn tenant(&self) -> &str {
        self.0.first().map_or("", String::as_str)
    }

    pub(in crate::kinds) fn ids(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    /// Whether the account is `id` or lies under it.
    pub(in crate::kinds) fn is_within(&self, id: &str) -> bool {
        self.ids().any(|own| own == id)
    }
}

/// Whether this very account is, whatever its ancestors are.
pub(super) async fn is_revoked(id: &str, context: &mut Context<'_>) -> Result<bool, Failure> {
    Ok(context.get::<Account>(TABLE, id).await?.is_some_and(|account| account.revoked_at.is_some()))
}

/// A page of the records of the account that the argument `owner` names. A revoked one has none, since a flow
/// may take a listed record for a right.
pub(super) async fn page_of_account<T: DeserializeOwned>(
    table: &str,
    owner: &str,
    arguments: &Value,
    context: &mut Context<'_>,
) -> Result<Vec<(String, T)>, Failure> {
    let account = arguments.get(owner).as_str();
    let found = page(table, account, arguments, context).await?;
    match account {
        Some(account) if Lineage::of(account, context).await?.is_none() => Ok(Vec::new()),
        _ => Ok(found),
    }
}

pub(in crate::kinds) struct AccountKind;

impl Kind for AccountKind {
    fn spec(&self) -> KindSpec {
        let doc = "What credentials and data belong to. Accounts form trees up to 8 deep, and a root is a tenant. \
                   An id that has no record here is taken as a root, so your application may keep its own accounts.";
        KindSpec::new("account", Class::Model, doc, [Attributes::option()])
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        let taken = ["id", "name", "parent", "tenant", "created_at", "revoked_at", "within", CLEAR];
        let attributes = Attributes::checked(options, "attributes", &taken)?;
        let times = [Field::new("created_at", Type::Time), Field::new("revoked_at", Type::Time.optional())];
        let own = [string("id"), string("name"), optional_string("parent"), string("tenant")];
        let record = Type::object(own.into_iter().chain(times).chain(attributes.fields()));
        let made = [string("name"), optional_string("parent")].into_iter().chain(attributes.parameters());
        let which = || [string("id"), optional_string("within")];
        let adopted = [string("id"), string("name")].into_iter().chain(attributes.parameters());
        let adopt = "Makes a record for a root that your application keeps, under the id that it has there. Take \
                     `id` from a verified credential, never from the request.";
        let find = "Reads an account; with `within`, only that one or one under it.";
        let revoke = "Stops every key and session of the account and those under it, and the logins of a tenant's \
                      principals, for good.";
        let existing = |step: StepSpec| step.restricted_by("within").refuses(&["not_found"]);
        let mut interface = Interface::default();
        interface.steps = vec![
            StepSpec::new("create", "Makes an account.", made, record.clone())
                .restricted_by("parent")
                .refuses(&["not_found"]),
            StepSpec::new("adopt", adopt, adopted, record.clone()).effect(Effect::Issues).refuses(&["conflict"]),
            existing(StepSpec::new("find", find, which(), record.clone())),
            existing(attributes.update_step(which(), [string("name")], record.clone())),
            list_step("Lists an account's children.", [string("parent")], record).optional_for_admin("parent"),
            existing(StepSpec::new("revoke", revoke, which(), nothing())),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Accounts(Attributes::of(setup.options(), "attributes"))))
    }
}

struct Accounts(Attributes);

#[async_trait]
impl Component for Accounts {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "create" => {
                let ancestors = ancestors_for(label(arguments, "parent")?, context).await?;
                self.create(&context.new_id(ID_PREFIX)?, ancestors, arguments, context)
            }
            "adopt" => {
                let id = required_label(arguments, "id")?;
                if Lineage::has_record(id, context).await? {
                    return Err(Failure::refuse("conflict").because("the account has a record already"));
                }
                self.create(id, Vec::new(), arguments, context)
            }
            "list" => {
                let accounts = page_of_account(TABLE, "parent", arguments, context).await?;
                accounts
                    .iter()
                    .map(|(id, account)| self.show(id, account, Reading::Listing, context))
                    .collect::<Result<_, _>>()
                    .map(Value::List)
            }
            "find" | "update" | "revoke" => self.on_existing(verb, arguments, context).await,
            _ => Err(no_such_step(verb)),
        }
    }
}

async fn ancestors_for(parent: Option<&str>, context: &mut Context<'_>) -> Result<Vec<String>, Failure> {
    let Some(parent) = parent else { return Ok(Vec::new()) };
    let Lineage(ancestors) = Lineage::required(parent, context).await?;
    if ancestors.len() >= MAX_DEPTH {
        return Err(Failure::bad_argument("parent", format!("must be less than {MAX_DEPTH} accounts deep")));
    }
    Ok(ancestors)
}

impl Accounts {
    fn create(
        &self,
        id: &str,
        ancestors: Vec<String>,
        arguments: &Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        let account = Account {
            name: required_label(arguments, "name")?.to_owned(),
            ancestors,
            created_at: context.now(),
            revoked_at: None,
            attributes: self.0.write(arguments, &Value::None)?,
        };
        save(id, &account, context)?;
        self.show(id, &account, Reading::Record, context)
    }

    async fn on_existing(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (id, within) = (arguments.text("id")?, arguments.get("within").as_str());
        let is_reached =
            |it: &Account| within.is_none_or(|top| top == id || it.ancestors.iter().any(|above| above == top));
        let unknown = || {
            Failure::refuse("not_found")
                .because("there is no such account; `adopt` gives a record to one that your application keeps")
        };
        let found = context.get(TABLE, id).await?.ok_or_else(unknown)?;
        let mut account = Some(found).filter(is_reached).ok_or_else(|| not_found("account"))?;
        if verb == "revoke" {
            account.revoked_at.get_or_insert(context.now());
            return save(id, &account, context).map(|()| done());
        }
        Lineage::required(id, context).await?;
        if verb == "update" {
            account.name = label(arguments, "name")?.map_or(account.name, str::to_owned);
            account.attributes = self.0.update(arguments, &account.attributes)?;
            save(id, &account, context)?;
        }
        self.show(id, &account, Reading::Record, context)
    }

    fn show(&self, id: &str, account: &Account, reading: Reading, context: &Context<'_>) -> Result<Value, Failure> {
        let members = [
            ("id", id.into()),
            ("name", (&account.name).into()),
            ("parent", account.ancestors.last().into()),
            ("tenant", account.ancestors.first().map_or(id, String::as_str).into()),
            ("created_at", account.created_at.into()),
            ("revoked_at", account.revoked_at.into()),
        ];
        self.0.read(members, &account.attributes, reading, context)
    }
}

fn save(id: &str, account: &Account, context: &mut Context<'_>) -> Result<(), Failure> {
    let parent = account.ancestors.last().filter(|_| account.revoked_at.is_none());
    context.put(TABLE, id, account, Filing::under(parent.map_or("", String::as_str)))
}
