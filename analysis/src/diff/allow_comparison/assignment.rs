//! Enumerates every combination of the inputs that two sets of `allow` rules read.
//!
//! The variables are not listed in advance. A variable is added when a rule first reads it, and
//! [`Assignment::advance`] backtracks depth first, so inputs that a combination never reads do not
//! multiply the work.

use wicketgate_dsl::checked::{GrantKind, Policy};

use crate::grants;
use crate::lookup::component_named;

/// The values of a [`Variable::Status`], in the order in which they are tried.
pub(super) const STATUSES: [AssumedStatus; 4] =
    [AssumedStatus::Absent, AssumedStatus::Valid, AssumedStatus::Unrecognized, AssumedStatus::Invalid];

/// What a surface may find in a request. An unconfigured surface needs no case of its own, because
/// rules allow and deny exactly as they do for an unrecognized credential.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AssumedStatus {
    Absent,
    Valid,
    Unrecognized,
    Invalid,
}

/// One input of the rules. Surfaces and grants are given by name, because their ids differ between
/// the two policies.
#[derive(PartialEq, Eq)]
pub(super) enum Variable {
    /// What this surface finds in the request.
    Status(String),
    /// Whether this surface's credential holds this grant.
    Holds(String, GrantKind, String),
    /// Whether two surfaces found the same credential.
    SameCredential(String, String),
    /// Whether two surfaces' credentials have the same tenant.
    SameTenant(String, String),
    /// The result of a condition, given in canonical form: false, true or a failure.
    Condition(String),
}

/// A variable and its current value.
struct Choice {
    variable: Variable,
    /// The current value. For a boolean, 0 is false and 1 is true.
    value: usize,
    /// How many values the variable can take.
    value_count: usize,
}

/// The current combination of values.
pub(super) struct Assignment<'p> {
    policies: [&'p Policy; 2],
    /// The variables, in the order in which the rules first read them.
    choices: Vec<Choice>,
    /// How many lookups have been made, over all combinations.
    pub(super) lookups: usize,
}

impl<'p> Assignment<'p> {
    /// The first combination for comparing these two policies.
    pub(super) fn new(policies: [&'p Policy; 2]) -> Self {
        Self { policies, choices: Vec::new(), lookups: 0 }
    }

    /// Whether the current combination includes the result of a condition.
    pub(super) fn has_condition(&self) -> bool {
        self.choices.iter().any(|it| matches!(it.variable, Variable::Condition(_)))
    }

    /// Returns a variable's current value. A variable that has not been read before starts at 0.
    pub(super) fn value_of(&mut self, variable: Variable, value_count: usize) -> usize {
        self.lookups += 1;
        if let Some(known) = self.choices.iter().find(|choice| choice.variable == variable) {
            return known.value;
        }
        self.choices.push(Choice { variable, value: 0, value_count });
        0
    }

    /// Moves to the next combination. Returns false if there is none.
    pub(super) fn advance(&mut self) -> bool {
        while let Some(last) = self.choices.pop() {
            if last.value + 1 < last.value_count {
                self.choices.push(Choice { value: last.value + 1, ..last });
                return true;
            }
        }
        false
    }

    /// Returns false if two of the current values contradict each other.
    pub(super) fn can_occur(&self) -> bool {
        self.choices.iter().all(|a| self.choices.iter().all(|b| !self.rules_out(a, b)))
    }

    /// Whether `a` makes `b` impossible under both policies.
    fn rules_out(&self, a: &Choice, b: &Choice) -> bool {
        let in_both = |test: &dyn Fn(&Policy) -> Option<bool>| self.policies.iter().all(|it| test(it) == Some(true));
        match (&a.variable, &b.variable) {
            // A source holds one credential, and the checker has verified that only one surface
            // recognizes it.
            (Variable::Status(x), Variable::Status(y))
                if x != y && STATUSES.get(a.value) == Some(&AssumedStatus::Valid) =>
            {
                in_both(&|policy| {
                    let (x, y) = (component_named(policy, x)?, component_named(policy, y)?);
                    let is_claimed = match STATUSES.get(b.value)? {
                        AssumedStatus::Valid => true,
                        // Under `bearer` and `header "Authorization"`, the two surfaces see different text.
                        AssumedStatus::Invalid => {
                            y.interface.companion_headers.is_empty() && x.options.sources == y.options.sources
                        }
                        AssumedStatus::Absent | AssumedStatus::Unrecognized => false,
                    };
                    Some(is_claimed && x.shares_its_only_source_with(y))
                })
            }
            // A caller who holds a role or scope also holds what it implies.
            (Variable::Holds(x, kind, held), Variable::Holds(y, other_kind, lacked))
                if x == y && (a.value, b.value) == (1, 0) && *kind != GrantKind::Permission =>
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
