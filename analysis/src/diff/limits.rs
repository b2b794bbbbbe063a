//! Compares two endpoints' `limit` lines.

use std::collections::BTreeSet;

use wicketgate_dsl::checked::{Limit, Stage};

use super::pair::{Pair, shape};
use super::spelling::Speller;
use super::{Changes, Diff, Effect, Lead, Subject};
use crate::reading::quote;

impl Diff {
    pub(super) fn compare_limits(&self, pair: &Pair<'_>, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        let key = |policy, limit: &Limit| limit.key.iter().map(|it| Speller(policy).expr(it)).collect::<BTreeSet<_>>();
        let is_alike = |old: &Limit, new: &Limit| key(before, old) == key(after, new);
        let is_as_strict = |a: &Limit, b: &Limit| a.count <= b.count && a.window >= b.window;
        let subject = |old: Option<&Limit>, new: Option<&Limit>| Subject {
            name: pair.subject.name.clone(),
            old: old.map(|limit| limit.span).or(pair.subject.old),
            new: new.map(|limit| limit.span).or(pair.subject.new),
        };
        let mut loosened = Vec::new();
        for old in &pair.old.limits {
            let mut alike = pair.new.limits.iter().filter(|new| is_alike(old, new));
            let (written, is_kept) = (quote(&self.old, old.span), alike.clone().any(|new| is_as_strict(new, old)));
            let successor = alike.next();
            let (effect, summary) = match successor {
                _ if is_kept && shape(pair.old) == shape(pair.new) => continue,
                _ if is_kept => (Effect::Undecided, format!("`{written}` no longer counts the same requests together")),
                Some(new) => (Effect::Widens, format!("`{written}` becomes `{}`", quote(&self.new, new.span))),
                None => (Effect::Widens, format!("`{written}` is gone")),
            };
            loosened.extend(successor.map(|new| new.span));
            changes.add(&subject(Some(old), successor), effect, summary).try_with(Lead::Limit {
                endpoint: pair.endpoint,
                address: pair.address.clone(),
                count: old.count,
                window: old.window,
                needs_body: old.stage == Stage::BodyRead,
            });
        }
        // A request that one limit refuses is not counted by those after it.
        let is_same = |old: &Limit, new: &Limit| is_alike(old, new) && is_as_strict(old, new) && is_as_strict(new, old);
        let position = |old: &Limit| {
            let news = || pair.new.limits.iter();
            news().position(|new| is_same(old, new)).or_else(|| news().position(|new| is_alike(old, new)))
        };
        let moved = |old: &Limit| Some((old.stage, position(old)?));
        let places: Vec<_> = pair.old.limits.iter().filter_map(moved).collect();
        let is_reordered = places.iter().enumerate().any(|(nth, (stage, place))| {
            places.iter().take(nth).any(|(earlier_stage, earlier)| earlier_stage == stage && earlier > place)
        });
        let spelled = |policy, limits: &[Limit]| -> Vec<_> {
            limits.iter().map(|it| (key(policy, it), it.count, it.window)).collect()
        };
        if is_reordered && spelled(before, &pair.old.limits) != spelled(after, &pair.new.limits) {
            changes.add(&subject(None, None), Effect::Undecided, "its limits are counted in another order");
        }
        for new in pair.new.limits.iter().filter(|new| !loosened.contains(&new.span)) {
            if !pair.old.limits.iter().any(|old| is_alike(old, new) && is_as_strict(old, new)) {
                let summary = format!("`{}` is new or stricter", quote(&self.new, new.span));
                changes.add(&subject(None, Some(new)), Effect::Narrows, summary);
            }
        }
    }
}
