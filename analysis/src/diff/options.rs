//! Compares the options of two components of one kind.

use wicketgate_dsl::checked::{Action, Component, Fallback, Policy};
use wicketgate_dsl::{Constant, MorePermissive, OptionValue, Type};

use super::spelling::Speller;
use super::{Changes, Diff, Effect, Lead, Subject, paired};
use crate::lab::ASKED_LIFETIME;
use crate::reading::inspection::Inspection;
use crate::reading::{self, walk};

impl Diff {
    pub(super) fn compare_options(&self, old: &Component, new: &Component, subject: &Subject, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        if old.options.sources != new.options.sources {
            let summary = format!("it is read from {}, not {}", reading::sources(new), reading::sources(old));
            changes.add(subject, Effect::Undecided, summary).try_with(Lead::Surface(new.name.clone()));
        }
        for (was, is) in paired(&old.options.values, &new.options.values, |(name, _)| name) {
            let Some((option, _)) = is.or(was) else { continue };
            let spec = new.option_specs.iter().find(|spec| spec.name == *option);
            let is_unset_flag = |value: &OptionValue| {
                spec.is_some_and(|spec| spec.is_flag) && *value == OptionValue::Value(Constant::Bool(false))
            };
            let [was, is] = [was, is].map(|it| it.map(|(_, value)| value).filter(|value| !is_unset_flag(value)));
            if was.map(|it| Speller(before).option(it)) == is.map(|it| Speller(after).option(it)) {
                continue;
            }
            let summary = format!("`{option}` goes from {} to {}", show(before, was), show(after, is));
            let direction = spec.and_then(|spec| spec.more_permissive);
            let (effect, lead) = match spec
                .and_then(|spec| spec.permissiveness(&old.options).zip(spec.permissiveness(&new.options)))
            {
                // If the setting is not set, the surface is unconfigured and the next `allow` line is tried.
                Some(_)
                    if direction == Some(MorePermissive::Omitted) && is.is_some_and(|it| may_be_unset(after, it)) =>
                {
                    (Effect::Undecided, Lead::None)
                }
                Some((was, is)) if is > was => (Effect::Widens, lead(old, option, was)),
                Some((was, is))
                    if is < was
                        && direction != Some(MorePermissive::HigherWithQuota)
                        && !gains_by_refusal(after, new) =>
                {
                    (Effect::Narrows, Lead::None)
                }
                _ => (Effect::Undecided, Lead::Surface(new.name.clone())),
            };
            changes.add(subject, effect, summary).try_with(lead);
        }
    }
}

fn may_be_unset(policy: &Policy, value: &OptionValue) -> bool {
    let OptionValue::Value(Constant::Setting(position)) = value else { return false };
    policy.settings.get(*position).is_some_and(|setting| setting.default == Some(Constant::None))
}

/// Where to look for an example of what an option refused when it was `was`.
fn lead(old: &Component, option: &str, was: i64) -> Lead {
    let surface = old.name.clone();
    let span = |option| old.options.millis(option).unwrap_or(0);
    match option {
        "lifetime" | "max_lifetime" => Lead::Age { surface, millis: was.saturating_add(span("leeway")) },
        "leeway" => {
            Lead::Age { surface, millis: was.saturating_add(old.options.millis("lifetime").unwrap_or(ASKED_LIFETIME)) }
        }
        "refresh_lifetime" | "max_age" => Lead::Refresh { surface, millis: was.saturating_add(span("leeway")) },
        _ => Lead::Surface(surface),
    }
}

fn show(policy: &Policy, value: Option<&OptionValue>) -> String {
    match value {
        Some(OptionValue::Fields(fields)) => format!("`{}`", Speller(policy).fields(fields)),
        Some(value) => format!("`{}`", Speller(policy).option(value)),
        None => "nothing".to_owned(),
    }
}

/// Whether a request could get further because the component is stricter: a flow carries on past its refusal or
/// lists what is still live, or a condition or forwarded header reads an expiry.
fn gains_by_refusal(policy: &Policy, component: &Component) -> bool {
    let is_own_step = |action: &Action| matches!(action, Action::Step { component: id, .. } if policy.components.get(*id).is_some_and(|it| it.name == component.name));
    let is_caught = policy.endpoints.iter().flat_map(walk::flow_actions).any(|action| match action {
        Action::Else(tried, Fallback::Block(_)) | Action::If { condition: tried, .. } => {
            walk::within(tried).into_iter().any(is_own_step)
        }
        Action::Step { step, .. } => {
            is_own_step(action) && component.interface.steps.get(*step).is_some_and(|it| it.verb == "list")
        }
        _ => false,
    });
    is_caught || Inspection::of(policy, |ty| matches!(ty, Type::Time | Type::Duration)).by_content
}
