//! Links from an identity that someone else vouches for to a principal.

use serde::{Deserialize, Serialize};

use super::{Principal, not_found, required_label};
use crate::kinds::paging::{list_step, page};
use crate::kinds::{done, no_such_step, nothing, optional_string, string};
use crate::plugin::{
    Class, Component, Context, Effect, Failure, Filing, Interface, Kind, KindSpec, Options, Problem, Setup, SetupError,
    StepSpec, Type, async_trait,
};
use crate::{Value, digest};

const TABLE: &str = "link";

#[derive(Serialize, Deserialize)]
struct Link {
    issuer: String,
    subject: String,
    tenant: Option<String>,
    principal: String,
}

impl Link {
    fn show(&self, id: &str) -> Value {
        Value::object([
            ("id", id.into()),
            ("issuer", (&self.issuer).into()),
            ("subject", (&self.subject).into()),
            ("tenant", self.tenant.as_ref().into()),
            ("principal", (&self.principal).into()),
        ])
    }
}

fn row_id(issuer: &str, subject: &str, tenant: Option<&str>) -> String {
    digest::row_id(&[issuer, subject].into_iter().chain(tenant).collect::<Vec<_>>())
}

pub(in crate::kinds) struct LinkKind;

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
            StepSpec::new("revoke", "Removes a link.", which(), nothing()).refuses(&["not_found"]),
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
                    && Principal::is_retired(principal, context).await?
                {
                    found.clear();
                }
                Ok(Value::list(found.iter().map(|(id, link)| link.show(id))))
            }
            "find" | "revoke" => {
                let id =
                    row_id(arguments.text("issuer")?, arguments.text("subject")?, arguments.get("tenant").as_str());
                let link: Link = context.get(TABLE, &id).await?.ok_or_else(|| not_found("link"))?;
                if verb == "find" {
                    return Principal::required(&link.principal, context).await.map(|_| link.show(&id));
                }
                context.delete(TABLE, &id);
                Ok(done())
            }
            _ => Err(no_such_step(verb)),
        }
    }
}

async fn create(arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
    let (issuer, subject) = (required_label(arguments, "issuer")?, required_label(arguments, "subject")?);
    let Principal { id: principal, tenant, .. } = Principal::required(arguments.text("principal")?, context).await?;
    let id = row_id(issuer, subject, tenant.as_deref());
    if context.get::<Link>(TABLE, &id).await?.is_some() {
        return Err(Failure::refuse("conflict").because("the identity is linked already"));
    }
    let link = Link { issuer: issuer.to_owned(), subject: subject.to_owned(), tenant, principal };
    context.put(TABLE, &id, &link, Filing::under(&link.principal))?;
    Ok(link.show(&id))
}
