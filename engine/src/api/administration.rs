//! Runs a single step outside any flow. `wicketgate admin` uses this to manage records, and a
//! policy's tests and sandbox use it to create them.

use std::fmt;

use wicketgate_dsl::checked::GrantKind;
use wicketgate_dsl::{Field, StepSpec, Type};

use crate::api::Engine;
use crate::pipeline::EngineInner;
use crate::plugin::{Context, Failure};
use crate::program::Call;
use crate::records::MAX_ATTEMPTS;
use crate::request::Request;
use crate::value::{DataOrigin, Text, Value};

/// Why [`Engine::run_step`] failed. It prints as a message for the operator.
#[derive(Clone, Debug)]
pub struct StepError {
    reason: &'static str,
    message: String,
}

impl StepError {
    /// The reason of the failure. An unknown step or an invalid argument is `bad_request`. Any
    /// other reason comes from the step itself.
    pub fn reason(&self) -> &'static str {
        self.reason
    }

    fn bad_request(message: String) -> Self {
        Self { reason: "bad_request", message }
    }
}

impl fmt::Display for StepError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for StepError {}

impl Engine {
    /// Runs the step `VERB TARGET { arguments }` with an operator's rights, and commits its writes.
    /// No `allow` rule applies, so never let a client choose the step or its arguments.
    ///
    /// `arguments` is an object. An argument of any type may be given as text: `"7d"` for a
    /// duration, `"a,b"` for a list, and JSON for the rest. You may omit an argument whose only
    /// purpose is to confine a flow to one account.
    ///
    /// A credential in the result is a secret. [`Value::reveal_json`] prints it.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # use wicketgate_engine::{Engine, Mode, Policy, Value};
    /// let policy = Policy::parse(r#"
    ///     gate 1
    ///     policy shop
    ///     secret key = env "SHOP_KEY"
    ///     surface user: jwt {
    ///       from bearer
    ///       algorithm HS256
    ///       key key
    ///       claims { sub: string }
    ///     }
    ///     route GET "/orders" { allow user }
    /// "#)?;
    /// let engine = Engine::builder(&policy).mode(Mode::Development).build()?;
    /// let claims = Value::object([("sub", "ada".into())]);
    /// let issued = engine.run_step("issue", "user", &claims).await?;
    /// assert_eq!(issued.text("token")?.split('.').count(), 3);
    ///
    /// let error = engine.run_step("issue", "nobody", &claims).await.unwrap_err();
    /// assert_eq!(error.reason(), "bad_request");
    /// # Ok(()) }
    /// ```
    pub async fn run_step(&self, verb: &str, target: &str, arguments: &Value) -> Result<Value, StepError> {
        let (call, spec) = self.find_step(verb, target)?;
        let mut given: Vec<(Text, Value)> = Vec::new();
        for (name, value) in arguments.members() {
            let Some(parameter) = spec.parameters.iter().find(|parameter| parameter.name == **name) else {
                let known: Vec<&str> = spec.parameters.iter().map(|parameter| &*parameter.name).collect();
                return Err(StepError::bad_request(format!(
                    "`{verb} {target}` has no `{name}`; it takes: {}",
                    known.join(", ")
                )));
            };
            let read = if let Value::Text(text) = value { from_text(text, &parameter.ty) } else { None };
            let value = read.unwrap_or_else(|| value.clone());
            if let Some(problem) = self.problem_with(&value, parameter, spec) {
                return Err(StepError::bad_request(format!("`{name}` of `{verb} {target}` {problem}")));
            }
            given.push((name.clone(), value));
        }
        self.0.run_single_step(call, &Value::object(given), spec.scoping.as_slice()).await.map_err(|failure| {
            StepError { reason: failure.reason(), message: format!("`{verb} {target}` was refused: {failure}") }
        })
    }

    /// Finds the mistakes that deserve a better message than ordinary validation gives. That
    /// validation is written for clients, who must not learn the names of the policy's grants.
    fn problem_with(&self, value: &Value, parameter: &Field, step: &StepSpec) -> Option<String> {
        // Omitting such an argument removes a restriction. A `null` from a script's empty variable
        // must not do so by accident.
        if value.is_none() && step.limiting.contains(&parameter.name) {
            return Some("cannot be null; give a value or leave it out".to_owned());
        }
        if *parameter.ty.required() == Type::Duration && value.as_str().is_some() {
            return Some("must be a number with a unit, such as 90s, 15m, 12h or 30d".to_owned());
        }
        let kind = GrantKind::held_by(&parameter.ty)?;
        let grants = self.0.policy.checked().grants.iter().filter(|grant| grant.kind == kind);
        let known: Vec<&str> = grants.map(|grant| &*grant.name).collect();
        let unknown = value.items().iter().chain([value]).filter_map(Value::as_str).find(|it| !known.contains(it))?;
        Some(format!("names {unknown:?}, but the policy has only: {}", known.join(", ")))
    }

    fn find_step(&self, verb: &str, target: &str) -> Result<(Call, &StepSpec), StepError> {
        let components = &self.0.policy.checked().components;
        let Some((component, declared)) = components.iter().enumerate().find(|(_, it)| it.name == target) else {
            let known: Vec<&str> = components.iter().map(|it| &*it.name).collect();
            return Err(StepError::bad_request(format!("the policy has no `{target}`; it has: {}", known.join(", "))));
        };
        let steps = &declared.interface.steps;
        let (step, spec) = steps.iter().enumerate().find(|(_, spec)| spec.verb == verb).ok_or_else(|| {
            let known: Vec<&str> = steps.iter().map(|spec| spec.verb).collect();
            StepError::bad_request(format!("`{target}` has no step `{verb}`; it has: {}", known.join(", ")))
        })?;
        Ok((Call { component, step, verb: spec.verb }, spec))
    }
}

/// Parses command-line text as a value of type `ty`. Returns `None` if it should remain text.
fn from_text(text: &str, ty: &Type) -> Option<Value> {
    match ty.required() {
        Type::Duration => wicketgate_dsl::parse_duration(text).map(Value::Duration),
        Type::List(item) if !text.starts_with('[') => {
            let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
            Some(Value::list(items.map(|text| from_text(text, item).unwrap_or_else(|| text.into()))))
        }
        Type::Bool | Type::Int | Type::List(_) | Type::Object(_) | Type::Map(_) => serde_json::from_str(text).ok(),
        Type::Json if text.starts_with(['{', '[']) => serde_json::from_str(text).ok(),
        _ => None,
    }
}

impl EngineInner {
    /// Runs one step in its own transaction, and retries after a write conflict. The checker has
    /// not seen the arguments, so they are validated here. The required parameters that are named
    /// in `optional` may be omitted.
    pub(crate) async fn run_single_step(
        &self,
        call: Call,
        arguments: &Value,
        optional: &[&str],
    ) -> Result<Value, Failure> {
        let declared = self.policy.checked().components.get(call.component);
        let spec = declared.and_then(|component| component.interface.steps.get(call.step));
        let parameters = spec.iter().flat_map(|spec| &spec.parameters).map(|parameter| {
            let mut parameter: Field = parameter.clone();
            if optional.contains(&&*parameter.name) {
                parameter.ty = parameter.ty.optional();
            }
            parameter
        });
        let mut parameters: Vec<Field> = parameters.collect();
        self.settings.fill_fields(&mut parameters).map_err(|unset| Failure::not_configured(&unset.0))?;
        let validator = self.services.validator(DataOrigin::Client);
        let arguments = validator.object(&arguments.revealed(), &parameters).map_err(Failure::invalid_input)?;
        let (component, request) = (self.program.component(call.component)?, Request::blank());
        for _ in 0..MAX_ATTEMPTS {
            let mut context = Context::new(&self.services, &self.program.issuers, &request, self.services.clock.now());
            context.is_admin_call = true;
            let result = match component.step(call.verb, &arguments, &mut context).await {
                Ok(value) => context.commit().await.map(|()| value),
                Err(failure) => Err(failure),
            };
            if !result.as_ref().is_err_and(Failure::is_write_conflict) {
                return result.map_err(|failure| failure.with_component(call.component));
            }
        }
        Err(Failure::retries_exhausted())
    }
}
