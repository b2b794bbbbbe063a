//! The `account` model: the steps that create, find, change and revoke accounts. Accounts form
//! trees, and the root of a tree is a tenant. The stored form is in `directory`.

use serde::de::DeserializeOwned;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Class, Component, Context, Effect, Failure, Field, Filing, GeneralReason, Interface, Kind, KindSpec, Options,
    Problem, Setup, SetupError, StepSpec, Type, async_trait,
};

use crate::directory::ActiveAccount;
use crate::directory::account::{Account, TABLE};
use crate::support::arguments::{identifier, required_identifier};
use crate::support::attributes::{Attributes, CLEAR, OnMismatch};
use crate::support::paging::{list_step, page};
use crate::support::{no_such_step, not_found, optional_string, string, unit_type, unit_value};

const ID_PREFIX: &str = "acct_";
/// Bounds how many records one credential check reads.
const MAX_DEPTH: usize = 8;

/// Lists a page of the records that belong to the account in the argument named `owner`. A revoked
/// account has none, because a flow may treat a listed record as a right.
pub(super) async fn page_of_account<T: DeserializeOwned>(
    table: &str,
    owner: &str,
    arguments: &Value,
    context: &mut Context<'_>,
) -> Result<Vec<(String, T)>, Failure> {
    let account = arguments.get(owner).as_str();
    let found = page(table, account, arguments, context).await?;
    match account {
        Some(account) if ActiveAccount::find(account, context).await?.is_none() => Ok(Vec::new()),
        _ => Ok(found),
    }
}

pub(crate) struct AccountKind;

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
            existing(StepSpec::new("revoke", revoke, which(), unit_type())),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Accounts(Attributes::of(setup.options(), "attributes"))))
    }
}

/// The model, with the policy's attributes for it.
struct Accounts(Attributes);

#[async_trait]
impl Component for Accounts {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "create" => {
                let ancestors = ancestors_for(identifier(arguments, "parent")?, context).await?;
                self.create(&context.new_id(ID_PREFIX)?, ancestors, arguments, context)
            }
            "adopt" => {
                let id = required_identifier(arguments, "id")?;
                if ActiveAccount::has_record(id, context).await? {
                    return Err(Failure::from(GeneralReason::Conflict).because("the account has a record already"));
                }
                self.create(id, Vec::new(), arguments, context)
            }
            "list" => {
                let accounts = page_of_account(TABLE, "parent", arguments, context).await?;
                accounts
                    .iter()
                    .map(|(id, account)| self.to_result(id, account, OnMismatch::UseNone, context))
                    .collect::<Result<_, _>>()
                    .map(Value::List)
            }
            "find" | "update" | "revoke" => self.on_existing(verb, arguments, context).await,
            _ => Err(no_such_step(verb)),
        }
    }
}

/// The ancestors of a new account under `parent`, from the root down.
async fn ancestors_for(parent: Option<&str>, context: &mut Context<'_>) -> Result<Vec<String>, Failure> {
    let Some(parent) = parent else { return Ok(Vec::new()) };
    let ancestors = ActiveAccount::require(parent, context).await?.path().to_vec();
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
            name: required_identifier(arguments, "name")?.to_owned(),
            ancestors,
            created_at: context.now(),
            revoked_at: None,
            attributes: self.0.write(arguments, &Value::None)?,
        };
        save(id, &account, context)?;
        self.to_result(id, &account, OnMismatch::InternalError, context)
    }

    /// Runs `find`, `update` or `revoke`. An account outside `within` gets the same answer as one
    /// that does not exist.
    async fn on_existing(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (id, within) = (arguments.text("id")?, arguments.get("within").as_str());
        let is_reached =
            |it: &Account| within.is_none_or(|top| top == id || it.ancestors.iter().any(|above| above == top));
        let unknown = || {
            Failure::from(GeneralReason::NotFound)
                .because("there is no such account; `adopt` gives a record to one that your application keeps")
        };
        let found = context.get(TABLE, id).await?.ok_or_else(unknown)?;
        let mut account = Some(found).filter(is_reached).ok_or_else(|| not_found("account"))?;
        if verb == "revoke" {
            account.revoked_at.get_or_insert(context.now());
            return save(id, &account, context).map(|()| unit_value());
        }
        ActiveAccount::require(id, context).await?;
        if verb == "update" {
            account.name = identifier(arguments, "name")?.map_or(account.name, str::to_owned);
            account.attributes = self.0.update(arguments, &account.attributes)?;
            save(id, &account, context)?;
        }
        self.to_result(id, &account, OnMismatch::InternalError, context)
    }

    fn to_result(
        &self,
        id: &str,
        account: &Account,
        on_mismatch: OnMismatch,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let members = [
            ("id", id.into()),
            ("name", (&account.name).into()),
            ("parent", account.ancestors.last().into()),
            ("tenant", account.ancestors.first().map_or(id, String::as_str).into()),
            ("created_at", account.created_at.into()),
            ("revoked_at", account.revoked_at.into()),
        ];
        self.0.read(members, &account.attributes, on_mismatch, context)
    }
}

fn save(id: &str, account: &Account, context: &mut Context<'_>) -> Result<(), Failure> {
    // A revoked account is filed under no parent, so that it is not listed.
    let parent = account.ancestors.last().filter(|_| account.revoked_at.is_none());
    context.put(TABLE, id, account, Filing::under(parent.map_or("", String::as_str)))
}
