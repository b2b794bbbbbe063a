//! What a change to a policy lets in.
//!
//! The promise: if no [`Change`] [may widen](Diff::may_widen), then with the same records, settings and time, every
//! request that the new policy allows or answers, the old one does too, and passes on as the same caller with the same
//! forwarded headers. If there is no change at all, or only [neutral](Effect::Neutral) ones, the converse holds as well.
//!
//! ```
//! use wicketgate_analysis::diff::Diff;
//! use wicketgate_engine::Policy;
//!
//! let old = Policy::parse("gate 1\npolicy p\nroute GET \"/a\" { allow anyone }")?;
//! let new = Policy::parse("gate 1\npolicy p\nroute GET \"/{page}\" { allow anyone }")?;
//! assert!(Diff::between(&old, &new).may_widen());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod allows;
mod components;
mod door;
mod endpoints;
mod errors;
mod examples;
mod flows;
mod limits;
mod options;
mod pair;
mod preamble;
mod render;
mod spelling;
mod vocabulary;

use serde::Serialize;
use wicketgate_dsl::Span;
use wicketgate_engine::Policy;

use crate::reading::routing::Address;

/// Which way a change moves access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Effect {
    /// It lets in someone new.
    Widens,
    /// It could not be shown to give no one more, and so counts as a widening.
    Undecided,
    /// It only refuses more.
    Narrows,
    /// The same requests get in, though an error or log line differs.
    Neutral,
}

/// One difference in meaning.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// Which way it moves access.
    pub effect: Effect,
    /// What it is a change to, such as `GET /orders` or `role clerk`.
    pub subject: String,
    /// What changed.
    pub summary: String,
    /// Where the old policy says it.
    pub old_line: Option<u32>,
    /// Where the new policy says it.
    pub new_line: Option<u32>,
    /// A request that the old policy refused and the new one let in, when both were run.
    pub example: Option<Example>,
    #[serde(skip)]
    lead: Lead,
}

/// A request, and what each policy made of it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Example {
    /// Who sent it.
    pub caller: String,
    /// Its method and target, and any other part that matters.
    pub request: String,
    /// The old policy's refusal.
    pub old: String,
    /// The new policy's answer.
    pub new: String,
}

/// Where to look for an example. Endpoints are the new policy's, by position.
#[derive(Clone, Debug)]
enum Lead {
    None,
    Door { endpoint: usize, address: Address },
    Flow { endpoint: usize, address: Address },
    Limit { endpoint: usize, address: Address, count: u32, window: i64, needs_body: bool },
    Grant(String),
    Surface(String),
    Age { surface: String, millis: i64 },
    Refresh { surface: String, millis: i64 },
    Origin(String),
}

/// Every difference in meaning between two policies. It prints as text.
#[derive(Clone, Debug)]
pub struct Diff {
    old: Policy,
    new: Policy,
    changes: Vec<Change>,
}

impl Diff {
    /// Compares two policies by reading them. Their tests and sandboxes are no part of their meaning.
    ///
    /// This settles which changes there are, and which of them may widen access.
    pub fn between(old: &Policy, new: &Policy) -> Self {
        let mut diff = Self { old: old.clone(), new: new.clone(), changes: Vec::new() };
        let mut changes = Changes::default();
        diff.compare_preambles(&mut changes);
        diff.compare_errors(&mut changes);
        diff.compare_grants(&mut changes);
        diff.compare_components(&mut changes);
        diff.compare_endpoints(&mut changes);
        diff.changes = changes.0;
        diff.changes.sort_by_key(|change| change.effect);
        diff
    }

    /// The changes, widenings first.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// Whether any change widens access or is undecided.
    pub fn may_widen(&self) -> bool {
        self.changes.iter().any(Change::may_widen)
    }
}

impl Change {
    fn may_widen(&self) -> bool {
        self.effect <= Effect::Undecided
    }

    fn try_with(&mut self, lead: Lead) {
        self.lead = lead;
    }
}

/// What changed, and where it stands in each file.
struct Subject {
    name: String,
    old: Option<Span>,
    new: Option<Span>,
}

impl Subject {
    fn unplaced(name: impl Into<String>) -> Self {
        Self { name: name.into(), old: None, new: None }
    }
}

#[derive(Default)]
struct Changes(Vec<Change>);

impl Changes {
    fn add(&mut self, subject: &Subject, effect: Effect, summary: impl Into<String>) -> &mut Change {
        let line = |span: Option<Span>| span.map(|span| span.line).filter(|line| *line > 0);
        self.0.push_mut(Change {
            effect,
            subject: subject.name.clone(),
            summary: summary.into(),
            old_line: line(subject.old),
            new_line: line(subject.new),
            example: None,
            lead: Lead::None,
        })
    }
}

/// Each item of either list, beside the item of the other that has the same key.
fn paired<'a, T, K: PartialEq>(
    old: &'a [T],
    new: &'a [T],
    key: impl Fn(&'a T) -> K,
) -> Vec<(Option<&'a T>, Option<&'a T>)> {
    let twin = |item: &'a T, among: &'a [T]| among.iter().find(|other| key(other) == key(item));
    let gone = old.iter().filter(|item| twin(item, new).is_none()).map(|item| (Some(item), None));
    new.iter().map(|item| (twin(item, old), Some(item))).chain(gone).collect()
}
