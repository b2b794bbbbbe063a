//! Reads a surface's declared steps and options to learn how the simulator can mint its
//! credentials, and how long they stay valid. The lifetimes tell `probe` when to test for expiry.

use wicketgate_dsl::StepSpec;
use wicketgate_dsl::checked::Component;

/// The lifetime, in milliseconds, to request for a credential that would otherwise never expire.
pub(crate) const REQUESTED_LIFETIME: i64 = 3_600_000;

/// The component's first step that has one of these verbs.
pub(super) fn step_of<'c>(component: &'c Component, verbs: &[&str]) -> Option<&'c StepSpec> {
    component.interface.steps.iter().find(|step| verbs.contains(&step.verb))
}

/// Whether the step has a parameter of this name.
pub(super) fn takes(step: &StepSpec, name: &str) -> bool {
    step.parameters.iter().any(|parameter| parameter.name == name)
}

/// The shortest lifetime that the surface's options set, in milliseconds.
pub(super) fn own_lifetime(surface: &Component) -> Option<i64> {
    ["lifetime", "max_lifetime", "max_age"].into_iter().filter_map(|option| surface.options.millis(option)).min()
}

/// For how many milliseconds the engine should accept a credential that the simulator mints.
pub(crate) fn accepted_for(surface: &Component) -> Option<i64> {
    // Leeway applies to a token's timestamps. It does not extend a session's `max_age`.
    let max_age = surface.options.millis("max_age").filter(|_| surface.kind == "session");
    Some(token_accepted_for(surface)?.min(max_age.unwrap_or(i64::MAX)))
}

/// Like [`accepted_for`], but counts only the token's own expiry, not the end of its session.
pub(crate) fn token_accepted_for(surface: &Component) -> Option<i64> {
    let asked = takes(step_of(surface, &["issue", "start"])?, "lifetime").then_some(REQUESTED_LIFETIME);
    let lifetime = own_lifetime(surface).or(asked)?;
    // A JWT counts whole seconds.
    let fraction = if surface.kind == "api_key" { 0 } else { lifetime % 1000 };
    Some(lifetime - fraction + surface.options.millis("leeway").unwrap_or(0))
}
