//! Compares the sources and options of an old and a new component of the same kind.
//!
//! An option's spec may declare which values are more permissive. If it does, a change to the
//! option widens or narrows access. Otherwise the change is undecided.

use wicketgate_dsl::checked::{Action, Component, Fallback, Policy, walk};
use wicketgate_dsl::{Constant, MorePermissive, OptionValue, Type};

use super::canonical::Canonicalizer;
use super::{AccessChange, ChangedItem, Changes, Diff, SearchHint, paired};
use crate::describe;
use crate::expr::taint::TaintAnalysis;
use crate::simulator::REQUESTED_LIFETIME;

impl Diff {
    pub(super) fn compare_options(
        &self,
        old: &Component,
        new: &Component,
        subject: &ChangedItem,
        changes: &mut Changes,
    ) {
        let (before, after) = (self.old.checked(), self.new.checked());
        if old.options.sources != new.options.sources {
            let summary = format!("it is read from {}, not {}", describe::sources(new), describe::sources(old));
            changes.add(subject, AccessChange::Undecided, summary).set_hint(SearchHint::Surface(new.name.clone()));
        }
        for (was, is) in paired(&old.options.values, &new.options.values, |(name, _)| name) {
            let Some((option, _)) = is.or(was) else { continue };
            let spec = new.option_specs.iter().find(|spec| spec.name == *option);
            let is_unset_flag = |value: &OptionValue| {
                spec.is_some_and(|spec| spec.is_flag) && *value == OptionValue::Value(Constant::Bool(false))
            };
            let [was, is] = [was, is].map(|it| it.map(|(_, value)| value).filter(|value| !is_unset_flag(value)));
            if was.map(|it| Canonicalizer(before).option(it)) == is.map(|it| Canonicalizer(after).option(it)) {
                continue;
            }
            let summary = format!("`{option}` goes from {} to {}", show(before, was), show(after, is));
            let direction = spec.and_then(|spec| spec.more_permissive);
            let (effect, hint) = match spec
                .and_then(|spec| spec.permissiveness(&old.options).zip(spec.permissiveness(&new.options)))
            {
                // If the setting is not set, the surface is unconfigured and the next `allow` rule
                // is tried, which may allow the request.
                Some(_)
                    if direction == Some(MorePermissive::Omitted) && is.is_some_and(|it| may_be_unset(after, it)) =>
                {
                    (AccessChange::Undecided, SearchHint::None)
                }
                Some((was, is)) if is > was => (AccessChange::Widens, hint(old, option, was)),
                Some((was, is))
                    if is < was
                        && direction != Some(MorePermissive::HigherWithQuota)
                        && !stricter_may_allow_more(after, new) =>
                {
                    (AccessChange::Narrows, SearchHint::None)
                }
                _ => (AccessChange::Undecided, SearchHint::Surface(new.name.clone())),
            };
            changes.add(subject, effect, summary).set_hint(hint);
        }
    }
}

/// Whether the value is a setting that is declared with `or none`.
fn may_be_unset(policy: &Policy, value: &OptionValue) -> bool {
    let OptionValue::Value(Constant::Setting(position)) = value else { return false };
    policy.settings.get(*position).is_some_and(|setting| setting.default == Some(Constant::None))
}

/// Where to search for a request that was denied when `option` had the value `was`.
fn hint(old: &Component, option: &str, was: i64) -> SearchHint {
    let surface = old.name.clone();
    let span = |option| old.options.millis(option).unwrap_or(0);
    match option {
        "lifetime" | "max_lifetime" => SearchHint::Age { surface, millis: was.saturating_add(span("leeway")) },
        "leeway" => SearchHint::Age {
            surface,
            millis: was.saturating_add(old.options.millis("lifetime").unwrap_or(REQUESTED_LIFETIME)),
        },
        "refresh_lifetime" | "max_age" => SearchHint::Refresh { surface, millis: was.saturating_add(span("leeway")) },
        _ => SearchHint::Surface(surface),
    }
}

/// An option's value, for a summary.
fn show(policy: &Policy, value: Option<&OptionValue>) -> String {
    match value {
        Some(OptionValue::Fields(fields)) => format!("`{}`", Canonicalizer(policy).fields(fields)),
        Some(value) => format!("`{}`", Canonicalizer(policy).option(value)),
        None => "nothing".to_owned(),
    }
}

/// Whether making the component stricter could allow more. That can happen if a flow catches a
/// failure of the component's steps, if a flow lists its live credentials, or if an expression
/// depends on a time such as an expiry.
fn stricter_may_allow_more(policy: &Policy, component: &Component) -> bool {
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
    is_caught || TaintAnalysis::of(policy, |ty| matches!(ty, Type::Time | Type::Duration)).depends_on_value
}
