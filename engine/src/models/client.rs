//! The `client` model: applications that users log in through, with the origins and redirect URLs
//! that each may use. The engine enforces neither list. A flow compares a request with them.

use serde::{Deserialize, Serialize};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Class, Component, Context, Failure, Field, Filing, Interface, Kind, KindSpec, Options, Problem, Setup, SetupError,
    StepSpec, Type, async_trait, origin_of,
};

use super::account::page_of_account;
use crate::directory::ActiveAccount;
use crate::support::arguments::{identifier, required_identifier};
use crate::support::attributes::{Attributes, CLEAR, OnMismatch};
use crate::support::paging::list_step;
use crate::support::urls::is_valid_redirect_url;
use crate::support::{no_such_step, not_found, optional_string, string, unit_type, unit_value};

const TABLE: &str = "client";
const MAX_URLS: usize = 100;
const MAX_URL_BYTES: usize = 2048;

#[derive(Default, Serialize, Deserialize)]
struct Client {
    name: String,
    account: String,
    tenant: String,
    origins: Vec<String>,
    redirect_urls: Vec<String>,
    attributes: Value,
}

pub(crate) struct ClientKind;

impl Kind for ClientKind {
    fn spec(&self) -> KindSpec {
        let doc = "An application that users log in through. A flow compares a request with its `origins` and \
                   `redirect_urls`, of which it may have 100 each.";
        KindSpec::new("client", Class::Model, doc, [Attributes::option()])
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        let taken = ["id", "name", "account", "tenant", "origins", "redirect_urls", CLEAR];
        let attributes = Attributes::checked(options, "attributes", &taken)?;
        let urls = |ty: Type| ["origins", "redirect_urls"].map(|name| Field::new(name, ty.clone()));
        let given_urls = || urls(Type::String.list().optional());
        let own = ["id", "name", "account", "tenant"].map(string).into_iter().chain(urls(Type::String.list()));
        let record = Type::object(own.chain(attributes.fields()));
        let made = ["account", "name"].map(string).into_iter().chain(given_urls()).chain(attributes.parameters());
        let which = || ["id", "account"].map(string);
        let changeable = [string("name")].into_iter().chain(urls(Type::String.list()));
        let mut interface = Interface::default();
        interface.steps = vec![
            StepSpec::new("create", "Makes a client.", made, record.clone()).refuses(&["not_found"]),
            StepSpec::new("find", "Reads a client.", [string("id"), optional_string("account")], record.clone())
                .restricted_by("account")
                .refuses(&["not_found"]),
            attributes
                .update_step(which(), changeable, record.clone())
                .optional_for_admin("account")
                .refuses(&["not_found"]),
            list_step("Lists an account's clients.", [string("account")], record).optional_for_admin("account"),
            StepSpec::new("revoke", "Removes a client.", which(), unit_type())
                .optional_for_admin("account")
                .refuses(&["not_found"]),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Clients(Attributes::of(setup.options(), "attributes"))))
    }
}

struct Clients(Attributes);

#[async_trait]
impl Component for Clients {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let account = arguments.get("account").as_str();
        if verb == "list" {
            let found = page_of_account(TABLE, "account", arguments, context).await?;
            return found
                .iter()
                .map(|(id, it)| self.to_result(id, it, OnMismatch::UseNone, context))
                .collect::<Result<_, _>>()
                .map(Value::List);
        }
        if verb == "create" {
            let active_account = ActiveAccount::require(required_identifier(arguments, "account")?, context).await?;
            let client = Client {
                account: active_account.id().into(),
                tenant: active_account.tenant().into(),
                ..Client::default()
            };
            return self.change(&context.new_id("app_")?, client, arguments, context);
        }
        let id = arguments.text("id")?;
        let client = context.get::<Client>(TABLE, id).await?;
        let client = client
            .filter(|it| account.is_none_or(|account| it.account == account))
            .ok_or_else(|| not_found("client"))?;
        if verb != "revoke" {
            ActiveAccount::require(&client.account, context).await?;
        }
        match verb {
            "find" => self.to_result(id, &client, OnMismatch::InternalError, context),
            "update" => self.change(id, client, arguments, context),
            "revoke" => {
                context.delete(TABLE, id);
                Ok(unit_value())
            }
            _ => Err(no_such_step(verb)),
        }
    }
}

impl Clients {
    /// Applies the arguments of `create` or `update` to a client, and stores it.
    fn change(
        &self,
        id: &str,
        mut client: Client,
        arguments: &Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        let is_origin = |text: &str| origin_of(text).as_deref() == Some(text);
        client.name = identifier(arguments, "name")?.map_or(client.name, str::to_owned);
        client.origins = urls(arguments, "origins", is_origin, "https://app.example.com")?.unwrap_or(client.origins);
        client.redirect_urls =
            urls(arguments, "redirect_urls", is_valid_redirect_url, "https://app.example.com/callback")?
                .unwrap_or(client.redirect_urls);
        client.attributes = self.0.update(arguments, &client.attributes)?;
        context.put(TABLE, id, &client, Filing::under(&client.account))?;
        self.to_result(id, &client, OnMismatch::InternalError, context)
    }

    fn to_result(
        &self,
        id: &str,
        client: &Client,
        on_mismatch: OnMismatch,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let members = [
            ("id", id.into()),
            ("name", (&client.name).into()),
            ("account", (&client.account).into()),
            ("tenant", (&client.tenant).into()),
            ("origins", Value::list(&client.origins)),
            ("redirect_urls", Value::list(&client.redirect_urls)),
        ];
        self.0.read(members, &client.attributes, on_mismatch, context)
    }
}

/// Reads a list of URLs from the argument `name`. Returns `None` if the step left it out.
fn urls(arguments: &Value, name: &str, fits: fn(&str) -> bool, example: &str) -> Result<Option<Vec<String>>, Failure> {
    let Value::List(items) = arguments.get(name) else { return Ok(None) };
    let texts: Vec<String> = items.iter().filter_map(Value::as_str).map(str::to_owned).collect();
    if texts.len() > MAX_URLS || !texts.iter().all(|text| text.len() <= MAX_URL_BYTES && fits(text)) {
        return Err(Failure::bad_argument(name, format!("must be at most {MAX_URLS} items like {example}")));
    }
    Ok(Some(texts))
}
