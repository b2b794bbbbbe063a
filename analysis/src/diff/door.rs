//! Compares two endpoints' `allow` lines under every combination of the facts that they turn on.
//!
//! Each distinct condition is a free fact, so some combinations tried cannot occur. None that can occur is left out.

use std::collections::BTreeSet;
use std::task::{Context, Poll, Waker};

use wicketgate_dsl::Constant;
use wicketgate_dsl::checked::{
    Allow, Authorizable, Component, ComponentId, CredentialStatus, Denial, Endpoint, ErrorId, Expr, GrantKind,
    Operator, Policy, authorize,
};

use super::spelling::Speller;
use crate::reading::reliance::{can_fail, reads_caller, reads_identity};
use crate::reading::{component_named, grants};

/// The most facts to look up for one pair of endpoints.
const BUDGET: usize = 400_000;
const PRESENCES: [Presence; 4] = [Presence::Absent, Presence::Valid, Presence::Foreign, Presence::Invalid];

/// What a surface may find in a request. An unconfigured surface needs no case of its own: it allows
/// and denies exactly where one that finds an unrecognized credential does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Absent,
    Valid,
    Foreign,
    Invalid,
}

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
        let verdicts = (supposed.evaluate(old), supposed.evaluate(new));
        match verdicts {
            _ if !supposed.can_occur() => {}
            (Ok(before), Ok(after)) => comparison.changes_identity |= parts(old.0, &before) != parts(new.0, &after),
            (Ok(_), Err(_)) => comparison.closes = true,
            (Err(_), Ok(_)) => {
                comparison.may_open = true;
                comparison.surely_opens |= !supposed.choices.iter().any(|it| matches!(it.fact, Fact::Condition(_)));
            }
            (Err(NotAllowed::Denied(before)), Err(NotAllowed::Denied(after))) => {
                comparison.changes_error |= code(old.0, before) != code(new.0, after);
            }
            (Err(NotAllowed::ConditionFailed), _) | (_, Err(NotAllowed::ConditionFailed)) => {}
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
                        // Under `bearer` and `header "Authorization"`, the two surfaces see different text.
                        Presence::Invalid => {
                            y.interface.companion_headers.is_empty() && x.options.sources == y.options.sources
                        }
                        Presence::Absent | Presence::Foreign => false,
                    };
                    Some(is_claimed && x.shares_its_only_source_with(y))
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

/// Why a request is not allowed.
enum NotAllowed {
    /// The request is denied, with the error that the rule's `else` names if there is one.
    Denied(Option<ErrorId>),
    /// A condition could not be evaluated.
    ConditionFailed,
}

/// A request to one of the two policies, whose inputs are those of the current combination.
struct AssumedRequest<'s, 'p> {
    supposed: &'s mut Supposition<'p>,
    policy: &'p Policy,
    statuses: Vec<(ComponentId, CredentialStatus)>,
    identity: Vec<ComponentId>,
}

impl<'p> Supposition<'p> {
    /// Runs the engine's own evaluation of the rules. Returns the identity's surfaces, caller first.
    fn evaluate(&mut self, (policy, endpoint): (&'p Policy, &Endpoint)) -> Result<Vec<ComponentId>, NotAllowed> {
        let mut request = AssumedRequest { supposed: self, policy, statuses: Vec::new(), identity: Vec::new() };
        // No method of `AssumedRequest` waits, so one poll completes the evaluation.
        let polled =
            std::pin::pin!(authorize(&endpoint.allows, &mut request)).poll(&mut Context::from_waker(Waker::noop()));
        match polled {
            Poll::Ready(Ok(_)) => Ok(request.identity),
            Poll::Ready(Err(failure)) => Err(failure.unwrap_or(NotAllowed::Denied(None))),
            Poll::Pending => Err(NotAllowed::ConditionFailed),
        }
    }
}

impl AssumedRequest<'_, '_> {
    fn name(&self, surface: ComponentId) -> String {
        self.policy.components.get(surface).map(|surface| surface.name.clone()).unwrap_or_default()
    }

    /// Follows `and` and `or`, and treats every other condition as a free variable.
    fn evaluate_condition(&mut self, condition: &Expr) -> Result<bool, NotAllowed> {
        match condition {
            Expr::Constant(Constant::Bool(flag)) => Ok(*flag),
            Expr::Binary(Operator::And, left, right) => {
                Ok(self.evaluate_condition(left)? && self.evaluate_condition(right)?)
            }
            Expr::Binary(Operator::Or, left, right) => {
                Ok(self.evaluate_condition(left)? || self.evaluate_condition(right)?)
            }
            _ => {
                // The same text can have another value when it reads other credentials.
                let is_read = |id: &&ComponentId| reads_caller(condition) || reads_identity(condition, **id);
                let mut read: Vec<String> = self.identity.iter().filter(is_read).map(|id| self.name(*id)).collect();
                if !reads_caller(condition) {
                    read.sort_unstable();
                }
                let fact = Fact::Condition(format!("{} {read:?}", Speller(self.policy).expr(condition)));
                match self.supposed.ask(fact, 2 + usize::from(can_fail(condition))) {
                    2 => Err(NotAllowed::ConditionFailed),
                    answer => Ok(answer == 1),
                }
            }
        }
    }
}

impl Authorizable for AssumedRequest<'_, '_> {
    type Rule = Allow;
    type Failure = NotAllowed;

    async fn authenticate(&mut self, surface: ComponentId) -> Result<(), NotAllowed> {
        let answer = self.supposed.ask(Fact::Presence(self.name(surface)), PRESENCES.len());
        let status = match PRESENCES.get(answer) {
            Some(Presence::Absent) => CredentialStatus::Absent,
            Some(Presence::Valid) => CredentialStatus::Valid,
            Some(Presence::Foreign) => CredentialStatus::Unrecognized,
            Some(Presence::Invalid) | None => return Err(NotAllowed::Denied(None)),
        };
        self.statuses.push((surface, status));
        Ok(())
    }

    fn status(&self, surface: ComponentId) -> Option<CredentialStatus> {
        self.statuses.iter().find(|(id, _)| *id == surface).map(|(_, status)| *status)
    }

    fn found_same_credential(&mut self, a: ComponentId, b: ComponentId) -> bool {
        let surfaces: Option<(&Component, &Component)> =
            self.policy.components.get(a).zip(self.policy.components.get(b));
        surfaces.is_some_and(|(a, b)| a.shares_its_only_source_with(b))
            || self.supposed.ask(Fact::ReadTheSame(self.name(a), self.name(b)), 2) == 1
    }

    fn have_same_tenant(&mut self, a: ComponentId, b: ComponentId) -> bool {
        let (a, b) = (self.name(a), self.name(b));
        self.supposed.ask(Fact::ShareTenant(a.clone().min(b.clone()), a.max(b)), 2) == 1
    }

    fn set_identity(&mut self, surfaces: impl Iterator<Item = ComponentId>) {
        self.identity = surfaces.collect();
    }

    fn has_grants(&mut self, allow: &Allow) -> bool {
        let caller = allow.consulted.caller.map(|id| self.name(id));
        allow.grants.iter().filter_map(|id| self.policy.grants.get(*id)).all(|grant| {
            caller
                .clone()
                .is_some_and(|caller| self.supposed.ask(Fact::Holds(caller, grant.kind, grant.name.clone()), 2) == 1)
        })
    }

    fn meets_condition(&mut self, allow: &Allow) -> Result<bool, NotAllowed> {
        allow.condition.as_ref().map_or(Ok(true), |condition| self.evaluate_condition(condition))
    }

    fn denied(&mut self, allow: &Allow, denial: Denial) -> NotAllowed {
        NotAllowed::Denied(allow.error.filter(|_| matches!(denial, Denial::LacksGrant | Denial::ConditionFalse)))
    }

    fn wrong_tenant(&mut self, _: &Allow) -> NotAllowed {
        NotAllowed::Denied(None)
    }
}
