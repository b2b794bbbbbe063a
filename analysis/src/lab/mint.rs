//! Makes credentials with the steps that their kinds declare.
//!
//! A surface can be minted if it has a step `issue` or `start` whose result has a `token`, and revoked if it has `revoke`
//! or `end`.

use wicketgate_dsl::checked::{Component, GrantKind};
use wicketgate_dsl::{Field, StepSpec, Type};
use wicketgate_engine::Value;

use super::plan::{Holder, Twist};
use super::samples::{Filler, constant};
use super::steps::{ASKED_LIFETIME, lifespan, own_lifetime, step_of, takes};
use super::{Lab, Obstacle};
use crate::reading::{component_named, own_fields};

/// Whose key bound tokens are bound to.
pub(super) const CLIENT: &str = "holder";

type Members = Vec<(String, Value)>;

/// A credential, and what the policy says that it stands for.
#[derive(Clone)]
pub(crate) struct Minted {
    pub holder: Holder,
    pub token: String,
    /// The fields of its identity that follow from how it was made.
    pub identity: Members,
    /// The fields that were chosen for the sake of a condition.
    pub wishes: Members,
    /// The result of the step that made it.
    pub result: Value,
}

/// The accounts that the credentials of one request belong to.
#[derive(Clone)]
pub(super) struct Accounts {
    pub tenant: String,
    pub child: String,
    pub other_tenant: String,
}

impl Accounts {
    /// What stands for one of them in a claim that is a number.
    fn number_of(&self, id: &str) -> i64 {
        let numbered = (1..).zip([&self.tenant, &self.other_tenant, &self.child]);
        { numbered }.find_map(|(number, known)| (known == id).then_some(number)).unwrap_or(0)
    }
}

pub(super) fn member<'m>(members: &'m [(String, Value)], name: &str) -> Option<&'m Value> {
    members.iter().find(|(key, _)| key == name).map(|(_, value)| value)
}

impl Lab {
    /// Runs a step with those of `known` that it takes, and samples for what else it needs.
    pub(crate) async fn step(
        &self,
        verbs: &[&str],
        target: &str,
        known: &[(String, Value)],
    ) -> Result<Value, Obstacle> {
        let step = component_named(self.policy(), target).and_then(|component| step_of(component, verbs));
        let step = step.ok_or_else(|| format!("`{target}` has no step `{}`", verbs.join("` or `")))?;
        let arguments = self.arguments(step, known);
        let arguments = Value::object(arguments.iter().map(|(name, value)| (name.as_str(), value.clone())));
        self.engine.run_step(step.verb, target, &arguments).await.map_err(|error| error.to_string())
    }

    fn arguments(&self, step: &StepSpec, known: &[(String, Value)]) -> Members {
        let argument = |parameter: &Field| {
            let sample = || parameter.is_required().then(|| Filler::new(self.policy()).value(&parameter.ty));
            Some((parameter.name.clone(), member(known, &parameter.name).cloned().or_else(sample)?))
        };
        step.parameters.iter().filter_map(argument).collect()
    }

    async fn create(&self, model: &str, known: &[(&str, &str)]) -> Result<String, Obstacle> {
        let known: Members = known.iter().map(|(name, text)| ((*name).to_owned(), (*text).into())).collect();
        let made = self.step(&["create"], model, &known).await?;
        made.get("id").as_str().map(str::to_owned).ok_or_else(|| format!("`create {model}` gave no id"))
    }

    pub(super) async fn open_accounts(&self) -> Result<Accounts, Obstacle> {
        let (tenant, other_tenant) = (self.create("account", &[]).await?, self.create("account", &[]).await?);
        Ok(Accounts { child: self.create("account", &[("parent", &tenant)]).await?, tenant, other_tenant })
    }

    pub(super) async fn mint(&self, holder: &Holder, wishes: Members, accounts: &Accounts) -> Result<Minted, Obstacle> {
        let surface = self.policy().components.get(holder.surface).ok_or("there is no such surface")?;
        let unable = || format!("`{}` has no step `issue` or `start` that gives a `token`", surface.name);
        let step = step_of(surface, &["issue", "start"]).ok_or_else(unable)?;
        let (tenant, account) = match holder.twist {
            Some(Twist::OtherTenant) => (&accounts.other_tenant, &accounts.other_tenant),
            // A child is revoked, so that the request's other credentials stand.
            Some(Twist::ChildAccount | Twist::AccountRevoked) => (&accounts.tenant, &accounts.child),
            _ => (&accounts.tenant, &accounts.tenant),
        };
        let is_own = |name: &str| own_fields(surface).any(|field| field.name == name);
        let is_open = |name: &str| takes(step, name) && (is_own(name) || name == "mode" || name == "actor");
        let wishes: Members = wishes.into_iter().filter(|(name, value)| is_open(name) && !value.is_none()).collect();
        let mut known = wishes.clone();
        for (name, id) in [("account", account), ("tenant", tenant)] {
            let is_number = step.parameters.iter().any(|it| it.name == name && *it.ty.required() == Type::Int);
            known.push((name.to_owned(), if is_number { accounts.number_of(id).into() } else { id.into() }));
        }
        known.extend(step.parameters.iter().filter_map(|it| Some((it.name.clone(), self.named_grants(holder, it)?))));
        if !is_own("principal") && step.parameters.iter().any(|it| it.name == "principal" && it.is_required()) {
            let principal = self.create("principal", &[("tenant", tenant), ("account", account)]).await?;
            known.push(("principal".to_owned(), principal.into()));
            self.step(&["set"], "membership", &known).await?;
        }
        let is_near_its_end = |twist| matches!(twist, Twist::Aged(age) if lifespan(surface).is_some_and(|end| age == end || age == end - 1));
        if own_lifetime(surface).is_none() && !is_own("lifetime") && holder.twist.is_some_and(is_near_its_end) {
            known.push(("lifetime".to_owned(), Value::Duration(ASKED_LIFETIME)));
        }
        if holder.is_bound(surface) {
            let key = self.prove(surface, &[("method", "GET"), ("path", "/"), ("client", CLIENT)]).await?;
            known.push(("bound_to".to_owned(), key.get("thumbprint").clone()));
        }
        let mut given = self.arguments(step, &known);
        // A session's `roles` argument only caps them, and the membership above is what is on trial.
        known.retain(|(name, _)| surface.kind != "session" || name != "roles");
        let result = self.step(&[step.verb], &surface.name, &known).await?;
        let token = result.get("token").as_str().ok_or_else(unable)?.to_owned();
        given.retain(|(_, value)| !value.is_none());
        let identity = self.identity(surface, step, &given, &result, tenant);
        Ok(Minted { holder: holder.clone(), token, identity, wishes, result })
    }

    pub(super) async fn prove(&self, surface: &Component, known: &[(&str, &str)]) -> Result<Value, Obstacle> {
        let known: Members = known.iter().map(|(name, text)| ((*name).to_owned(), (*text).into())).collect();
        self.step(&["prove"], &surface.name, &known).await
    }

    fn named_grants(&self, holder: &Holder, parameter: &Field) -> Option<Value> {
        let kind: GrantKind = GrantKind::held_by(&parameter.ty)?;
        let is_of_kind = |name: &&String| self.policy().grants.iter().any(|it| it.kind == kind && it.name == **name);
        let mut named = holder.grants.iter().filter(is_of_kind);
        if matches!(parameter.ty.required(), Type::List(_)) {
            Some(Value::list(named))
        } else {
            named.next().map(Value::from)
        }
    }

    /// What was asked for counts before what the engine says that it made.
    fn identity(&self, surface: &Component, step: &StepSpec, given: &Members, result: &Value, tenant: &str) -> Members {
        let value = |field: &Field| {
            let name = field.name.as_str();
            let own = own_fields(surface).find(|own| own.name == name);
            let made = |name| Some(result.get(name).clone()).filter(|value| !value.is_none());
            match (member(given, name), own) {
                (Some(value), _) => Some(value.clone()),
                (None, Some(own)) => own.default.as_ref().map_or(Some(Value::None), |it| constant(self.policy(), it)),
                _ if name == "tenant" => Some(tenant.into()),
                _ if name == "subject" => member(given, "principal").cloned().or(made(name)).or(made("id")),
                _ if takes(step, name) => Some(Value::None),
                _ => made(name),
            }
        };
        surface.interface.identity.iter().filter_map(|field| Some((field.name.clone(), value(field)?))).collect()
    }

    /// Does to a credential what its twist says, other than in how it is sent.
    pub(super) async fn wear(&self, minted: &mut Minted, accounts: &Accounts) -> Result<(), Obstacle> {
        let surface = self.policy().components.get(minted.holder.surface).ok_or("there is no such surface")?;
        match minted.holder.twist {
            Some(Twist::Aged(millis)) => self.clock.advance_millis(millis),
            Some(Twist::Revoked) => {
                // A key says whether it has a principal. A session's is its subject.
                let owner = member(&minted.identity, "principal").or(member(&minted.identity, "subject"));
                let owner = owner.map(|it| ("principal".to_owned(), it.clone()));
                let known: Members =
                    owner.into_iter().chain(minted.identity.clone()).filter(|(_, it)| !it.is_none()).collect();
                self.step(&["revoke", "end"], &surface.name, &known).await?;
            }
            Some(Twist::AccountRevoked) => {
                self.step(&["revoke"], "account", &[("id".to_owned(), (&accounts.child).into())]).await?;
            }
            Some(Twist::Tampered) => {
                // Not the last character, some of whose bits base64 may drop.
                let at = minted.token.chars().count().saturating_sub(5);
                let other = |letter| if letter == '0' { '1' } else { '0' };
                let letters = minted.token.chars().enumerate();
                minted.token = letters.map(|(position, it)| if position == at { other(it) } else { it }).collect();
            }
            _ => {}
        }
        Ok(())
    }
}
