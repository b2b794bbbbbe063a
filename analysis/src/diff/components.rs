//! Compares surfaces, services and models.

use std::collections::BTreeSet;

use wicketgate_dsl::checked::{Component, Expr, Policy};

use super::spelling::Speller;
use super::{Changes, Diff, Effect, Lead, Subject, paired};
use crate::reading::reliance::can_fail;

impl Diff {
    pub(super) fn compare_components(&self, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        for (old, new) in paired(&before.components, &after.components, |component| &component.name) {
            let Some(component) = new.or(old) else { continue };
            let name = format!("{} {}", component.class.keyword(), component.name);
            let subject = Subject { name, old: old.map(|it| it.span), new: new.map(|it| it.span) };
            let fate = format!("it {}", fate(old, new));
            self.compare_forwards(old, new, &subject, changes);
            match old.zip(new) {
                Some((old, new)) if old.kind == new.kind => {
                    self.compare_options(old, new, &subject, changes);
                    self.compare_logs(old, new, &subject, changes);
                    self.compare_refusals(old, new, &subject, changes);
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
                // Otherwise it matters only to the endpoints that use it, which are compared in their turn.
                None => {
                    changes.add(&subject, Effect::Neutral, fate);
                }
            }
        }
    }

    /// A backend trusts these headers, and every surface's are stripped from every client's request.
    fn compare_forwards(
        &self,
        old: Option<&Component>,
        new: Option<&Component>,
        subject: &Subject,
        changes: &mut Changes,
    ) {
        let [olds, news] = [old, new].map(|surface| surface.map_or(&[][..], |it| &it.forward));
        for (name, was, is) in self.differing(olds, news) {
            let caveat = if is.is_none() { ", so a client's own copy may reach the backend" } else { "" };
            changes.add(subject, Effect::Undecided, format!("the forwarded header `{name}` {}{caveat}", fate(was, is)));
        }
    }

    fn compare_logs(&self, old: &Component, new: &Component, subject: &Subject, changes: &mut Changes) {
        for (name, was, is) in self.differing(&old.log, &new.log) {
            let effect = match (was.is_some_and(can_fail), is.is_some_and(can_fail)) {
                (true, _) => Effect::Undecided,
                (false, true) => Effect::Narrows,
                (false, false) => Effect::Neutral,
            };
            changes.add(subject, effect, format!("the log field `{name}` {}", fate(was, is)));
        }
    }

    /// The names whose values differ, with the old value and the new.
    fn differing<'a>(
        &self,
        old: &'a [(String, Expr)],
        new: &'a [(String, Expr)],
    ) -> Vec<(&'a str, Option<&'a Expr>, Option<&'a Expr>)> {
        let (before, after) = (Speller(self.old.checked()), Speller(self.new.checked()));
        let values = paired(old, new, |(name, _)| name).into_iter().filter_map(|(was, is)| {
            Some((is.or(was)?.0.as_str(), was.map(|(_, value)| value), is.map(|(_, value)| value)))
        });
        values.filter(|(_, was, is)| was.map(|it| before.expr(it)) != is.map(|it| after.expr(it))).collect()
    }

    fn compare_refusals(&self, old: &Component, new: &Component, subject: &Subject, changes: &mut Changes) {
        // What follows from the top-level `on` lines is reported with those.
        let own = |policy: &Policy, component: &Component| -> BTreeSet<(&str, Option<String>)> {
            let lines = component.errors.iter().filter(|line| !policy.general_errors.contains(line));
            lines.map(|(reason, id)| (*reason, policy.errors.get(*id).map(|error| error.code.clone()))).collect()
        };
        let is_declared = old.span.line > 0 || new.span.line > 0;
        if is_declared && own(self.old.checked(), old) != own(self.new.checked(), new) {
            changes.add(subject, Effect::Neutral, "its refusals name other errors");
        }
    }
}

fn fate<T>(was: Option<T>, is: Option<T>) -> &'static str {
    match (was, is) {
        (None, _) => "is new",
        (_, None) => "is gone",
        (Some(_), Some(_)) => "has another value",
    }
}
