//! What a kind's declared steps and options say of the credentials that can be minted.

use wicketgate_dsl::StepSpec;
use wicketgate_dsl::checked::Component;

/// What is asked for where a credential would otherwise last for ever.
pub(crate) const ASKED_LIFETIME: i64 = 3_600_000;

pub(super) fn step_of<'c>(component: &'c Component, verbs: &[&str]) -> Option<&'c StepSpec> {
    component.interface.steps.iter().find(|step| verbs.contains(&step.verb))
}

pub(super) fn takes(step: &StepSpec, name: &str) -> bool {
    step.parameters.iter().any(|parameter| parameter.name == name)
}

pub(super) fn own_lifetime(surface: &Component) -> Option<i64> {
    ["lifetime", "max_lifetime", "max_age"].into_iter().filter_map(|option| surface.options.millis(option)).min()
}

/// For how many milliseconds a credential minted here is taken.
pub(super) fn lifespan(surface: &Component) -> Option<i64> {
    // Leeway is for a token's times, and does not lengthen a session.
    let max_age = surface.options.millis("max_age").filter(|_| surface.kind == "session");
    Some(token_lifespan(surface)?.min(max_age.unwrap_or(i64::MAX)))
}

/// The same, by the credential's own expiry alone.
pub(super) fn token_lifespan(surface: &Component) -> Option<i64> {
    let asked = takes(step_of(surface, &["issue", "start"])?, "lifetime").then_some(ASKED_LIFETIME);
    let lifetime = own_lifetime(surface).or(asked)?;
    // A JWT counts whole seconds.
    let fraction = if surface.kind == "api_key" { 0 } else { lifetime % 1000 };
    Some(lifetime - fraction + surface.options.millis("leeway").unwrap_or(0))
}
