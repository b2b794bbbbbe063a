//! Compares surfaces, services and models.

use std::collections::BTreeSet;

use wicketgate_dsl::checked::{Action, Component, Fallback, Policy};
use wicketgate_dsl::{Constant, OptionValue, Type};

use super::inspection::Inspection;
use super::spelling::{Speller, can_fail};
use super::{Changes, Diff, Effect, Lead, Subject, paired};
use crate::reading::{self, walk};

/// The kinds whose options [`leniency`] knows. Any change to another kind's is undecided.
const KNOWN_KINDS: [&str; 9] =
    ["api_key", "jwt", "session", "provider", "password", "wallet", "authenticator", "code", "oidc"];

/// How much an option's value lets in, where more never refuses what less accepts.
fn leniency(component: &Component, option: &str) -> Option<i64> {
    let options = Some(&component.options).filter(|_| KNOWN_KINDS.contains(&component.kind))?;
    Some(match (option, options.get(option)) {
        ("lifetime" | "max_lifetime" | "max_age", _) => options.millis(option).unwrap_or(i64::MAX),
        ("refresh_lifetime" | "leeway" | "grace" | "dpop_leeway", _) => options.millis(option).unwrap_or(0),
        // It also sets which nonces are good.
        ("dpop_max_age", _) if options.get("dpop_nonce_key").is_none() => options.millis(option)?,
        ("dpop_allow_bearer" | "dpop_allow_missing_ath", _) => options.flag(option).into(),
        ("dpop", Some(Constant::String(choice))) if choice != "off" => (choice == "optional").into(),
        ("dpop_nonce_key", key) => key.is_none().into(),
        ("spare_key", key) => key.is_some().into(),
        ("min_length", _) => options.int(option)?.saturating_neg(),
        ("on_reuse", Some(Constant::String(choice))) => (choice != "end").into(),
        _ => return None,
    })
}

/// Where to look for an example of what an option refused when it was `was`.
fn lead(old: &Component, option: &str, was: i64) -> Lead {
    let surface = old.name.clone();
    let span = |option| old.options.millis(option).unwrap_or(0);
    match option {
        "lifetime" | "max_lifetime" => Lead::Age { surface, millis: was.saturating_add(span("leeway")) },
        "leeway" => {
            Lead::Age { surface, millis: was.saturating_add(old.options.millis("lifetime").unwrap_or(3_600_000)) }
        }
        "refresh_lifetime" | "max_age" => Lead::Refresh { surface, millis: was.saturating_add(span("leeway")) },
        _ => Lead::Surface(surface),
    }
}

impl Diff {
    pub(super) fn compare_components(&self, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        for (old, new) in paired(&before.components, &after.components, |component| &component.name) {
            let Some(component) = new.or(old) else { continue };
            let name = format!("{} {}", component.class.keyword(), component.name);
            let subject = Subject { name, old: old.map(|it| it.span), new: new.map(|it| it.span) };
            let fate = if new.is_some() { "it is new" } else { "it is gone" };
            match old.zip(new) {
                Some((old, new)) if old.kind == new.kind => {
                    self.compare_options(old, new, &subject, changes);
                    self.compare_annotations(old, new, &subject, changes);
                }
                Some((old, new)) => {
                    let summary = format!("its kind `{}` becomes `{}`", old.kind, new.kind);
                    changes.add(&subject, Effect::Undecided, summary).try_with(Lead::Surface(new.name.clone()));
                }
                None if component.interface.context_only => {
                    let summary =
                        format!("{fate}, and a surface that names a tenant bears on every line with a caller");
                    changes.add(&subject, Effect::Undecided, summary);
                }
                // It matters only to the endpoints that use it, which are compared in their turn.
                None => {
                    changes.add(&subject, Effect::Neutral, fate);
                }
            }
        }
    }

    fn compare_options(&self, old: &Component, new: &Component, subject: &Subject, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        if old.options.sources != new.options.sources {
            let summary = format!("it is read from {}, not {}", reading::sources(new), reading::sources(old));
            changes.add(subject, Effect::Undecided, summary).try_with(Lead::Surface(new.name.clone()));
        }
        for (was, is) in paired(&old.options.values, &new.options.values, |(name, _)| name) {
            let Some((option, _)) = is.or(was) else { continue };
            let (was, is) = (was.map(|(_, value)| value), is.map(|(_, value)| value));
            if was.map(|it| Speller(before).option(it)) == is.map(|it| Speller(after).option(it)) {
                continue;
            }
            let summary = format!("`{option}` goes from {} to {}", show(before, was), show(after, is));
            let (effect, lead) = match leniency(old, option).zip(leniency(new, option)) {
                Some((was, is)) if is > was => (Effect::Widens, lead(old, option, was)),
                Some((was, is)) if is < was && !gains_by_refusal(after, new) => (Effect::Narrows, Lead::None),
                _ if (new.kind, *option) == ("lookup", "timeout") => (Effect::Neutral, Lead::None),
                _ => (Effect::Undecided, Lead::Surface(new.name.clone())),
            };
            changes.add(subject, effect, summary).try_with(lead);
        }
    }

    fn compare_annotations(&self, old: &Component, new: &Component, subject: &Subject, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        for (place, olds, news) in [("forwarded header", &old.forward, &new.forward), ("log field", &old.log, &new.log)]
        {
            for (was, is) in paired(olds, news, |(name, _)| name) {
                let Some((name, _)) = is.or(was) else { continue };
                if was.map(|it| Speller(before).expr(&it.1)) == is.map(|it| Speller(after).expr(&it.1)) {
                    continue;
                }
                let is_trusted = was.is_some() && place == "forwarded header";
                let effect = match (was.is_some_and(|it| can_fail(&it.1)), is.is_some_and(|it| can_fail(&it.1))) {
                    (old_can_fail, _) if old_can_fail || is_trusted => Effect::Undecided,
                    (_, true) => Effect::Narrows,
                    _ => Effect::Neutral,
                };
                let fate = match (was, is) {
                    (None, _) => "is new",
                    (_, None) if is_trusted => "is gone, so a client's own copy may reach the backend",
                    (_, None) => "is gone",
                    _ => "has another value",
                };
                changes.add(subject, effect, format!("the {place} `{name}` {fate}"));
            }
        }
        // What follows from the top-level `on` lines is reported with those.
        let own = |policy: &Policy, component: &Component| -> BTreeSet<(&str, Option<String>)> {
            let lines = component.errors.iter().filter(|line| !policy.general_errors.contains(line));
            lines.map(|(reason, id)| (*reason, policy.errors.get(*id).map(|error| error.code.clone()))).collect()
        };
        if old.span.line > 0 && own(before, old) != own(after, new) {
            changes.add(subject, Effect::Neutral, "its refusals name other errors");
        }
    }
}

fn show(policy: &Policy, value: Option<&OptionValue>) -> String {
    match value {
        Some(OptionValue::Fields(fields)) => {
            let fields = fields.iter().map(|field| {
                let default = field.default.iter().map(|it| format!(" = {}", Speller(policy).constant(it)));
                let place = field.at.iter().map(|key| format!(" at {key:?}"));
                let ty = if field.fixed { String::new() } else { format!(": {}", field.ty) };
                format!("{}{ty}{}", field.name, default.chain(place).collect::<String>())
            });
            format!("`{{ {} }}`", fields.collect::<Vec<_>>().join(", "))
        }
        Some(value) => format!("`{}`", Speller(policy).option(value)),
        None => "nothing".to_owned(),
    }
}

/// Whether a request could get further because the component is stricter: a flow carries on past its refusal, or a
/// condition reads an expiry.
fn gains_by_refusal(policy: &Policy, component: &Component) -> bool {
    let is_own_step = |action: &Action| matches!(action, Action::Step { component: id, .. } if policy.components.get(*id).is_some_and(|it| it.name == component.name));
    let is_caught = policy.endpoints.iter().flat_map(walk::flow_actions).any(|action| match action {
        Action::Else(tried, Fallback::Block(_)) | Action::If { condition: tried, .. } => is_own_step(tried),
        _ => false,
    });
    is_caught || Inspection::of(policy, |ty| matches!(ty, Type::Time | Type::Duration)).by_content
}
