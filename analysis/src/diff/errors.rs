//! Compares two policies' `error` declarations, top-level `on` lines and `render error` blocks.
//! These decide what a denied client sees, so a change is neutral unless it may disclose data.

use std::collections::BTreeSet;

use wicketgate_dsl::checked::{Error, Policy, walk};

use super::canonical::Canonicalizer;
use super::{AccessChange, ChangedItem, Changes, Diff, paired};

impl Diff {
    pub(super) fn compare_errors(&self, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        let content = |policy: &Policy, error: &Error| {
            let fields: BTreeSet<_> =
                error.fields.iter().map(|(name, it)| (name.clone(), Canonicalizer(policy).constant(it))).collect();
            (error.status, error.message.clone(), fields)
        };
        for (old, new) in paired(&before.errors, &after.errors, |error| &error.code) {
            let (error, summary) = match (old, new) {
                (Some(old), Some(new)) if old.status != new.status => {
                    (new, format!("its status goes from {} to {}", old.status, new.status))
                }
                (Some(old), Some(new)) if content(before, old) != content(after, new) => {
                    (new, "its message or fields change".to_owned())
                }
                (None, Some(new)) => (new, "it is new".to_owned()),
                (Some(old), None) => (old, "it is removed".to_owned()),
                _ => continue,
            };
            let (old, new) = (old.and_then(|it| it.span), new.and_then(|it| it.span));
            changes.add(
                &ChangedItem { name: format!("error {}", error.code), old, new },
                AccessChange::Neutral,
                summary,
            );
        }
        let code = |policy: &Policy, id: usize| policy.errors.get(id).map(|it| it.code.clone()).unwrap_or_default();
        for ((reason, old), (_, new)) in before.general_errors.iter().zip(&after.general_errors) {
            let (old, new) = (code(before, *old), code(after, *new));
            if old != new {
                changes.add(
                    &ChangedItem::without_span(format!("on {reason}")),
                    AccessChange::Neutral,
                    format!("`{old}` becomes `{new}`"),
                );
            }
        }
        let rendering = |policy: &Policy| policy.render_error.as_ref().map(|body| Canonicalizer(policy).expr(body));
        if rendering(before) != rendering(after) {
            let mut raises = after.endpoints.iter().flat_map(walk::flow_actions).filter_map(walk::raised);
            let (effect, summary) = if raises.any(|raise| raise.details.is_some()) {
                (AccessChange::Undecided, "errors have another body, which may show more of their details")
            } else {
                (AccessChange::Neutral, "errors have another body")
            };
            changes.add(&ChangedItem::without_span("render error"), effect, summary);
        }
    }
}
