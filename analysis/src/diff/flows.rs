//! Compares the bodies and statements of two flows.

use wicketgate_dsl::checked::{Action, Endpoint, Flow, Raise, Statement};
use wicketgate_engine::Policy;

use super::pair::Pair;
use super::spelling::Speller;
use super::{Changes, Diff, Effect, Lead};
use crate::reading::reliance::can_fail;
use crate::reading::{quote, walk};

const MAX_QUOTED_CHARACTERS: usize = 100;

impl Diff {
    pub(super) fn compare_flows(&self, pair: &Pair<'_>, changes: &mut Changes) {
        let found = match (&pair.old.flow, &pair.new.flow) {
            (None, None) => None,
            (None, Some(_)) => Some((Effect::Undecided, "a route becomes a flow".to_owned())),
            (Some(_), None) => Some((Effect::Undecided, "a flow becomes a route".to_owned())),
            (Some(old), Some(new)) => self.compare_statements(old, new).or_else(|| {
                let differ = raised_errors(&self.old, pair.old) != raised_errors(&self.new, pair.new);
                differ.then(|| (Effect::Neutral, "its statements name other errors".to_owned()))
            }),
        };
        if let Some((effect, summary)) = found {
            let lead = Lead::Flow { endpoint: pair.endpoint, address: pair.address.clone() };
            changes.add(&pair.subject, effect, summary).try_with(lead);
        }
    }

    fn compare_statements(&self, old: &Flow, new: &Flow) -> Option<(Effect, String)> {
        let (old_body, new_body) = (body(&self.old, old), body(&self.new, new));
        if old_body != new_body {
            return Some((Effect::Undecided, format!("its body goes from {old_body} to {new_body}")));
        }
        let (before, after) = (spelled(&self.old, old), spelled(&self.new, new));
        let (dropped, added) = (left_over(&before, &after), left_over(&after, &before));
        let (dropped_logs, added_logs) =
            (dropped.iter().all(|it| is_mere_log(it)), added.iter().all(|it| is_mere_log(it)));
        let only_checks = |statements: &[&Statement]| {
            statements.iter().all(|it| is_mere_log(it) || matches!(it.action, Action::Require(..)))
        };
        // Details tell the client something that the old flow may have kept to itself.
        let discloses = added.iter().any(|it| matches!(it.action, Action::Require(_, Raise { details: Some(_), .. })));
        let kept = |all: &[(String, &Statement)], left: &[&Statement]| -> Vec<String> {
            let is_kept = |statement: &Statement| !left.iter().any(|it| std::ptr::eq(*it, statement));
            all.iter().filter(|(_, statement)| is_kept(statement)).map(|(text, _)| text.clone()).collect()
        };
        let effect = if kept(&before, &dropped) != kept(&after, &added) {
            return Some((Effect::Undecided, "its statements run in another order".to_owned()));
        } else if dropped.is_empty() && added.is_empty() {
            return None;
        } else if dropped_logs && added_logs {
            Effect::Neutral
        } else if dropped_logs && only_checks(&added) && !discloses {
            Effect::Narrows
        } else if added_logs && only_checks(&dropped) {
            Effect::Widens
        } else {
            Effect::Undecided
        };
        let parts = [excerpt("loses", &self.old, &dropped, &self.new), excerpt("gains", &self.new, &added, &self.old)];
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        let summary = if parts.is_empty() {
            "a routine, setting or name that its statements use has changed".to_owned()
        } else {
            format!("it {}", parts.join(" and "))
        };
        Some((effect, summary))
    }
}

fn body(policy: &Policy, flow: &Flow) -> String {
    let fields = flow.body.as_ref().map(|fields| Speller(policy.checked()).fields(fields));
    fields.map_or_else(|| "nothing".to_owned(), |fields| format!("`{fields}`"))
}

/// The codes that a flow's statements name, in order.
fn raised_errors<'p>(policy: &'p Policy, endpoint: &Endpoint) -> Vec<&'p str> {
    let raised = walk::flow_actions(endpoint).into_iter().filter_map(walk::raised);
    raised.filter_map(|raise| Some(policy.checked().errors.get(raise.error)?.code.as_str())).collect()
}

fn spelled<'f>(policy: &Policy, flow: &'f Flow) -> Vec<(String, &'f Statement)> {
    flow.block.iter().map(|statement| (Speller(policy.checked()).statement(statement), statement)).collect()
}

/// The statements of `these` that have no twin of their own among `those`.
fn left_over<'f>(these: &[(String, &'f Statement)], those: &[(String, &Statement)]) -> Vec<&'f Statement> {
    let mut twins: Vec<&String> = those.iter().map(|(text, _)| text).collect();
    let lone =
        these.iter().filter(|(text, _)| twins.iter().position(|it| *it == text).map(|at| twins.remove(at)).is_none());
    lone.map(|(_, statement)| *statement).collect()
}

fn is_mere_log(statement: &Statement) -> bool {
    matches!(&statement.action, Action::Log(fields) if !fields.iter().any(|(_, value)| can_fail(value)))
}

/// Quotes the statements, other than those that differ only in how their names are numbered.
fn excerpt(verb: &str, policy: &Policy, statements: &[&Statement], other: &Policy) -> Option<String> {
    let is_rewritten = |statement: &&&Statement| {
        let written = policy.text().get(statement.span.start..statement.span.end).unwrap_or_default();
        matches!(statement.action, Action::Require(..)) || !other.text().contains(written)
    };
    let quoted = statements.iter().filter(is_rewritten).map(|statement| {
        let text = quote(policy, statement.span);
        let cut: String = text.chars().take(MAX_QUOTED_CHARACTERS).collect();
        format!("`{cut}{}`", if cut.len() < text.len() { "…" } else { "" })
    });
    let quoted: Vec<String> = quoted.collect();
    (!quoted.is_empty()).then(|| format!("{verb} {}", quoted.join(", ")))
}
