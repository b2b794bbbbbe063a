//! The `link` model: maps an external identity, such as a provider's issuer and subject, to a
//! principal.

use serde::{Deserialize, Serialize};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Class, Component, Context, Effect, Failure, Filing, GeneralReason, Interface, Kind, KindSpec, Options, Problem,
    Setup, SetupError, StepSpec, Type, async_trait, digest_id,
};

use crate::directory::Principal;
use crate::support::arguments::required_identifier;
use crate::support::paging::{list_step, page};
use crate::support::{no_such_step, not_found, optional_string, string, unit_type, unit_value};

const TABLE: &str = "link";

#[derive(Serialize, Deserialize)]
struct Link {
    issuer: String,
    subject: String,
    tenant: Option<String>,
    principal: String,
}

impl Link {
    fn to_result(&self, id: &str) -> Value {
        Value::object([
            ("id", id.into()),
            ("issuer", (&self.issuer).into()),
            ("subject", (&self.subject).into()),
            ("tenant", self.tenant.as_ref().into()),
            ("principal", (&self.principal).into()),
        ])
    }
}

/// The tenant is part of the id, so one external identity can have a principal in each tenant.
fn row_id(issuer: &str, subject: &str, tenant: Option<&str>) -> String {
    digest_id(&[issuer, subject].into_iter().chain(tenant).collect::<Vec<_>>())
}

pub(crate) struct LinkKind;

impl Kind for LinkKind {
    fn spec(&self) -> KindSpec {
        let doc = "Says which principal an outside identity is: a provider's issuer and subject, or a chain and an \
                   address. It is unique within the principal's tenant.";
        KindSpec::new("link", Class::Model, doc, [])
    }

    fn declare(&self, _: &str, _: &Options) -> Result<Interface, Vec<Problem>> {
        let which = || [string("issuer"), string("subject"), optional_string("tenant")];
        let record = Type::object([string("id")].into_iter().chain(which()).chain([string("principal")]));
        let made = ["issuer", "subject", "principal"].map(string);
        let mut interface = Interface::default();
        interface.steps = vec![
            StepSpec::new("create", "Links the identity to a principal.", made, record.clone())
                .effect(Effect::Issues)
                .refuses(&["conflict", "not_found"]),
            StepSpec::new("find", "Reads a link, unless its principal is revoked.", which(), record.clone())
                .refuses(&["not_found"]),
            list_step("Lists a principal's links.", [string("principal")], record).optional_for_admin("principal"),
            StepSpec::new("revoke", "Removes a link.", which(), unit_type()).refuses(&["not_found"]),
        ];
        Ok(interface)
    }

    fn build(&self, _: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Links))
    }
}

struct Links;

#[async_trait]
impl Component for Links {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "create" => create(arguments, context).await,
            "list" => {
                let principal = arguments.get("principal").as_str();
                let mut found = page::<Link>(TABLE, principal, arguments, context).await?;
                if let Some(principal) = principal
                    && Principal::find_active(principal, context).await?.is_none()
                {
                    found.clear();
                }
                Ok(Value::list(found.iter().map(|(id, link)| link.to_result(id))))
            }
            "find" | "revoke" => {
                let id =
                    row_id(arguments.text("issuer")?, arguments.text("subject")?, arguments.get("tenant").as_str());
                let link: Link = context.get(TABLE, &id).await?.ok_or_else(|| not_found("link"))?;
                if verb == "find" {
                    return Principal::require_active(&link.principal, context).await.map(|_| link.to_result(&id));
                }
                context.delete(TABLE, &id);
                Ok(unit_value())
            }
            _ => Err(no_such_step(verb)),
        }
    }
}

async fn create(arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
    let (issuer, subject) = (required_identifier(arguments, "issuer")?, required_identifier(arguments, "subject")?);
    let Principal { id: principal, tenant, .. } =
        Principal::require_active(arguments.text("principal")?, context).await?;
    let id = row_id(issuer, subject, tenant.as_deref());
    if context.get::<Link>(TABLE, &id).await?.is_some() {
        return Err(Failure::from(GeneralReason::Conflict).because("the identity is linked already"));
    }
    let link = Link { issuer: issuer.to_owned(), subject: subject.to_owned(), tenant, principal };
    context.put(TABLE, &id, &link, Filing::under(&link.principal))?;
    Ok(link.to_result(&id))
}
