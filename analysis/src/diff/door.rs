//! Compares two endpoints' `allow` lines under every combination of the facts that they turn on.
//!
//! Each distinct condition is a free fact, so some combinations tried cannot occur. None that can occur is left out.

use std::collections::BTreeSet;

use wicketgate_dsl::Constant;
use wicketgate_dsl::checked::{Component, Endpoint, ErrorId, Expr, Grant, GrantKind, Policy};

use super::spelling::Speller;
use crate::reading::admission::{Circumstances, Presence, Verdict, admit};
use crate::reading::reliance::{can_fail, reads_caller, reads_identity};
use crate::reading::{component_named, grants};

/// The most facts to look up for one pair of endpoints.
const BUDGET: usize = 400_000;
const PRESENCES: [Presence; 4] = [Presence::Absent, Presence::Valid, Presence::Foreign, Presence::Invalid];

/// How two sets of lines differ.
#[derive(Default)]
pub(super) struct Comparison {
    /// Whether the new lines may admit a request that the old refuse.
    pub may_open: bool,
    /// Whether they do so whatever the conditions say.
    pub surely_opens: bool,
    pub closes: bool,
    /// Whether a request that both admit may have another caller, or be known by other surfaces.
    pub changes_identity: bool,
    /// Whether a request that both refuse may meet another `else`.
    pub changes_error: bool,
    pub is_incomplete: bool,
}

#[derive(PartialEq, Eq)]
enum Fact {
    Presence(String),
    Holds(String, GrantKind, String),
    ReadTheSame(String, String),
    ShareTenant(String, String),
    Condition(String),
}

struct Choice {
    fact: Fact,
    answer: usize,
    answers: usize,
}

/// One combination, chosen as the lines ask.
struct Supposition<'p> {
    policies: [&'p Policy; 2],
    choices: Vec<Choice>,
    spent: usize,
}

pub(super) fn compare(old: (&Policy, &Endpoint), new: (&Policy, &Endpoint)) -> Comparison {
    let mut comparison = Comparison::default();
    if outline(old) == outline(new) {
        return comparison;
    }
    let mut supposed = Supposition { policies: [old.0, new.0], choices: Vec::new(), spent: 0 };
    loop {
        let verdicts = (admit(old.0, old.1, &mut supposed), admit(new.0, new.1, &mut supposed));
        match verdicts {
            _ if !supposed.can_occur() => {}
            (Verdict::Admitted { present: before, .. }, Verdict::Admitted { present: after, .. }) => {
                comparison.changes_identity |= parts(old.0, &before) != parts(new.0, &after);
            }
            (Verdict::Admitted { .. }, _) => comparison.closes = true,
            (_, Verdict::Admitted { .. }) => {
                comparison.may_open = true;
                comparison.surely_opens |= !supposed.choices.iter().any(|it| matches!(it.fact, Fact::Condition(_)));
            }
            (Verdict::Refused(before), Verdict::Refused(after)) => {
                comparison.changes_error |= code(old.0, before.error) != code(new.0, after.error);
            }
            (Verdict::Failed, _) | (_, Verdict::Failed) => {}
        }
        if !supposed.advance() {
            return comparison;
        }
        if supposed.spent > BUDGET {
            return Comparison { is_incomplete: true, ..comparison };
        }
    }
}

/// Equal for lines that are the same, so that those need no search.
fn outline((policy, endpoint): (&Policy, &Endpoint)) -> Vec<impl PartialEq> {
    let lines = endpoint.allows.iter().map(|allow| {
        let surfaces: Vec<_> = allow.surfaces.iter().filter_map(|id| Some(&policy.components.get(*id)?.name)).collect();
        let grants = allow.grants.iter().filter_map(|id| policy.grants.get(*id));
        let grants: BTreeSet<_> = grants.map(|grant| (&grant.name, grant.kind.keyword())).collect();
        let condition = allow.condition.as_ref().map(|condition| Speller(policy).expr(condition));
        (surfaces, grants, condition, code(policy, allow.error))
    });
    lines.collect()
}

fn code(policy: &Policy, error: Option<ErrorId>) -> Option<&str> {
    Some(&policy.errors.get(error?)?.code)
}

/// Each surface, and whether it comes first.
fn parts<'p>(policy: &'p Policy, present: &[usize]) -> BTreeSet<(&'p str, bool)> {
    let named = present.iter().filter_map(|id| policy.components.get(*id)).enumerate();
    named.map(|(position, surface)| (surface.name.as_str(), position == 0)).collect()
}

impl Supposition<'_> {
    fn ask(&mut self, fact: Fact, answers: usize) -> usize {
        self.spent += 1;
        if let Some(known) = self.choices.iter().find(|choice| choice.fact == fact) {
            return known.answer;
        }
        self.choices.push(Choice { fact, answer: 0, answers });
        0
    }

    /// Moves to the next combination, if there is one.
    fn advance(&mut self) -> bool {
        while let Some(last) = self.choices.pop() {
            if last.answer + 1 < last.answers {
                self.choices.push(Choice { answer: last.answer + 1, ..last });
                return true;
            }
        }
        false
    }

    fn can_occur(&self) -> bool {
        self.choices.iter().all(|a| self.choices.iter().all(|b| !self.rules_out(a, b)))
    }

    fn rules_out(&self, a: &Choice, b: &Choice) -> bool {
        let in_both = |test: &dyn Fn(&Policy) -> Option<bool>| self.policies.iter().all(|it| test(it) == Some(true));
        match (&a.fact, &b.fact) {
            // One source holds one credential, and the checker has seen that only one surface knows it.
            (Fact::Presence(x), Fact::Presence(y)) if x != y && PRESENCES.get(a.answer) == Some(&Presence::Valid) => {
                in_both(&|policy| {
                    let (x, y) = (component_named(policy, x)?, component_named(policy, y)?);
                    let is_claimed = match PRESENCES.get(b.answer)? {
                        Presence::Valid => true,
                        Presence::Invalid => y.interface.companion_headers.is_empty(),
                        Presence::Absent | Presence::Foreign => false,
                    };
                    Some(is_claimed && x.has_one_source_with(y))
                })
            }
            (Fact::Holds(x, kind, held), Fact::Holds(y, other_kind, lacked))
                if x == y && (a.answer, b.answer) == (1, 0) && *kind != GrantKind::Permission =>
            {
                in_both(&|policy| {
                    let find = |kind, name| policy.grants.iter().find(|it| it.kind == kind && it.name == name);
                    let named = [find(*kind, held.as_str())?.name.clone()];
                    Some(grants::holds(policy, component_named(policy, x)?, &named, find(*other_kind, lacked)?))
                })
            }
            _ => false,
        }
    }
}

impl Circumstances for Supposition<'_> {
    fn presence(&mut self, surface: &Component) -> Presence {
        let answer = self.ask(Fact::Presence(surface.name.clone()), PRESENCES.len());
        PRESENCES.get(answer).copied().unwrap_or(Presence::Invalid)
    }

    fn holds(&mut self, caller: &Component, grant: &Grant) -> bool {
        self.ask(Fact::Holds(caller.name.clone(), grant.kind, grant.name.clone()), 2) == 1
    }

    fn read_the_same(&mut self, a: &Component, b: &Component) -> bool {
        a.has_one_source_with(b) || self.ask(Fact::ReadTheSame(a.name.clone(), b.name.clone()), 2) == 1
    }

    fn share_a_tenant(&mut self, a: &Component, b: &Component) -> bool {
        let (a, b) = (&a.name, &b.name);
        self.ask(Fact::ShareTenant(a.min(b).clone(), a.max(b).clone()), 2) == 1
    }

    fn test(&mut self, policy: &Policy, condition: &Expr, present: &[&Component]) -> Option<bool> {
        if let Expr::Constant(Constant::Bool(flag)) = condition {
            return Some(*flag);
        }
        let spelled = Speller(policy).expr(condition);
        let mut read: Vec<&str> = present.iter().map(|surface| &*surface.name).collect();
        if !reads_caller(condition) {
            let position = |name: &str| policy.components.iter().position(|surface| surface.name == name);
            read.retain(|name| position(name).is_none_or(|id| reads_identity(condition, id)));
            read.sort_unstable();
        }
        let answer = self.ask(Fact::Condition(format!("{spelled} {read:?}")), 2 + usize::from(can_fail(condition)));
        (answer < 2).then_some(answer == 1)
    }
}
