//! Compares two endpoints' `limit` lines.

use std::collections::BTreeSet;

use wicketgate_dsl::checked::{Limit, Policy, Stage};

use super::pair::{Pair, shape};
use super::spelling::Speller;
use super::{Changes, Diff, Effect, Lead, Subject};
use crate::reading::quote;

impl Diff {
    pub(super) fn compare_limits(&self, pair: &Pair<'_>, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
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
        if is_reordered(&counts(before, &pair.old.limits), &counts(after, &pair.new.limits)) {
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

fn key(policy: &Policy, limit: &Limit) -> BTreeSet<String> {
    limit.key.iter().map(|it| Speller(policy).expr(it)).collect()
}

/// A limit, in terms that mean the same in either policy.
struct Count {
    key: BTreeSet<String>,
    allowance: (u32, i64),
    stage: Stage,
}

fn counts(policy: &Policy, limits: &[Limit]) -> Vec<Count> {
    limits.iter().map(|it| Count { key: key(policy, it), allowance: (it.count, it.window), stage: it.stage }).collect()
}

/// The order matters, since a request that one limit refuses is not counted by those after it.
fn is_reordered(old: &[Count], new: &[Count]) -> bool {
    let is_same = |a: &Count, b: &Count| a.key == b.key && a.allowance == b.allowance;
    if old.len() == new.len() && old.iter().zip(new).all(|(a, b)| is_same(a, b)) {
        return false;
    }
    let place = |was: &Count| {
        new.iter().position(|is| is_same(was, is)).or_else(|| new.iter().position(|is| was.key == is.key))
    };
    let places: Vec<_> = old.iter().filter_map(|was| Some((was.stage, place(was)?))).collect();
    places.iter().enumerate().any(|(nth, (stage, place))| {
        places.iter().take(nth).any(|(earlier_stage, earlier)| earlier_stage == stage && earlier > place)
    })
}
