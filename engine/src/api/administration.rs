//! Steps that an operator runs, outside any flow.

use std::fmt;

use wicketgate_dsl::checked::GrantKind;
use wicketgate_dsl::{Field, GeneralReason, StepSpec, Type};

use crate::api::Engine;
use crate::pipeline::Core;
use crate::plugin::{Context, Failure};
use crate::program::Call;
use crate::records::MAX_ATTEMPTS;
use crate::request::Request;
use crate::value::{DataOrigin, Text, Value};

/// Why a step did not run.
#[derive(Clone, Debug)]
pub struct StepError {
    reason: &'static str,
    message: String,
}

impl StepError {
    /// `bad_request` for an unknown step or an argument that does not fit; otherwise the step's own reason.
    pub fn reason(&self) -> &'static str {
        self.reason
    }

    fn misuse(message: String) -> Self {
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
    /// Runs `VERB TARGET { arguments }` with an operator's rights, and commits it. `arguments` is an object.
    ///
    /// Text stands for any type: `"7d"` for a duration, `"a,b"` for a list, JSON for the rest. Arguments that only
    /// confine a flow to one account may be left out. [`Value::reveal_json`] shows a credential in the result.
    pub async fn run_step(&self, verb: &str, target: &str, arguments: &Value) -> Result<Value, StepError> {
        let (call, spec) = self.find_step(verb, target)?;
        let mut given: Vec<(Text, Value)> = Vec::new();
        for (name, value) in arguments.members() {
            let Some(parameter) = spec.parameters.iter().find(|parameter| parameter.name == **name) else {
                let known: Vec<&str> = spec.parameters.iter().map(|parameter| &*parameter.name).collect();
                return Err(StepError::misuse(format!(
                    "`{verb} {target}` has no `{name}`; it takes: {}",
                    known.join(", ")
                )));
            };
            let read = if let Value::Text(text) = value { from_text(text, &parameter.ty) } else { None };
            let value = read.unwrap_or_else(|| value.clone());
            if let Some(problem) = self.problem_with(&value, parameter, spec) {
                return Err(StepError::misuse(format!("`{name}` of `{verb} {target}` {problem}")));
            }
            given.push((name.clone(), value));
        }
        self.0.perform(call, &Value::object(given), spec.scoping.as_slice()).await.map_err(|failure| StepError {
            reason: failure.reason(),
            message: format!("`{verb} {target}` was refused: {failure}"),
        })
    }

    /// What an operator can be told better than a client, who writes JSON and must not learn the policy's grants.
    fn problem_with(&self, value: &Value, parameter: &Field, step: &StepSpec) -> Option<String> {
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
            return Err(StepError::misuse(format!("the policy has no `{target}`; it has: {}", known.join(", "))));
        };
        let steps = &declared.interface.steps;
        let (step, spec) = steps.iter().enumerate().find(|(_, spec)| spec.verb == verb).ok_or_else(|| {
            let known: Vec<&str> = steps.iter().map(|spec| spec.verb).collect();
            StepError::misuse(format!("`{target}` has no step `{verb}`; it has: {}", known.join(", ")))
        })?;
        Ok((Call { component, step, verb: spec.verb }, spec))
    }
}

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

impl Core {
    /// Runs one step as a transaction of its own. Its arguments have not been through the checker, so are checked here.
    pub(crate) async fn perform(&self, call: Call, arguments: &Value, waived: &[&str]) -> Result<Value, Failure> {
        let declared = self.policy.checked().components.get(call.component);
        let spec = declared.and_then(|component| component.interface.steps.get(call.step));
        let parameters = spec.iter().flat_map(|spec| &spec.parameters).map(|parameter| {
            let mut parameter: Field = parameter.clone();
            if waived.contains(&&*parameter.name) {
                parameter.ty = parameter.ty.optional();
            }
            parameter
        });
        let mut parameters: Vec<Field> = parameters.collect();
        self.settings.fill_fields(&mut parameters).map_err(|unset| Failure::not_configured(&unset.0))?;
        let conform = self.world.conform(DataOrigin::Client);
        let arguments = conform.object(&arguments.revealed(), &parameters).map_err(Failure::misfits)?;
        let (part, request) = (self.program.part(call.component)?, Request::blank());
        for _ in 0..MAX_ATTEMPTS {
            let mut context = Context::new(&self.world, &request, self.world.clock.now());
            context.is_admin_call = true;
            let result = match part.component.step(call.verb, &arguments, &mut context).await {
                Ok(value) => context.commit().await.map(|()| value),
                Err(failure) if failure.is_foreign() => Err(failure.with_cause(GeneralReason::Invalid)),
                Err(failure) => Err(failure),
            };
            if !result.as_ref().is_err_and(Failure::is_contended) {
                return result.map_err(|failure| failure.by(call.component));
            }
        }
        Err(Failure::too_contended())
    }
}
