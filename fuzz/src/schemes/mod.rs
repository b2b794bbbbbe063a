//! The `schemes` target, which fuzzes sequences of operations on four bundled policies: Holdyn,
//! Immersve, PERS and Haven.
//!
//! **Input:** choices that pick a policy and up to 100 operations, such as logging in, refreshing,
//! replaying, revoking, waiting, and presenting a credential to another tenant or surface.
//!
//! **Oracle:** a state machine for each policy, which tracks the credentials issued so far and
//! lists every rule that a request violates.
//!
//! **Property:** a request that violates no rule succeeds. Any other request is denied with the
//! error of one of the violated rules.

mod haven;
mod holdyn;
mod immersve;
mod mocks;
mod pers;
mod scenario;

use std::sync::LazyLock;

use wicketgate_engine::Policy;
use wicketgate_engine::testing::Coverage;

use self::scenario::Scenario;
use crate::Acceptance;
use crate::input::FuzzInput;

/// Keeps a scenario below the rate limits that the oracles do not track.
const MAX_OPERATIONS: usize = 100;

type Driver = fn(&mut Scenario<'_>);

const SCHEMES: [(&str, Driver); 4] = [
    (include_str!("../../../policies/holdyn.gate"), drive::<holdyn::Holdyn>),
    (include_str!("../../../policies/immersve.gate"), drive::<immersve::Immersve>),
    (include_str!("../../../policies/pers.gate"), drive::<pers::Pers>),
    (include_str!("../../../policies/haven.gate"), drive::<haven::Haven>),
];

/// The four policies. An input's first byte selects one.
pub static POLICIES: [LazyLock<Policy>; 4] =
    [LazyLock::new(policy::<0>), LazyLock::new(policy::<1>), LazyLock::new(policy::<2>), LazyLock::new(policy::<3>)];

fn policy<const SCHEME: usize>() -> Policy {
    SCHEMES[SCHEME].0.parse().unwrap()
}

/// The oracle and the operations for one policy.
trait Scheme {
    /// Creates the accounts and keys that an operator would create before any client connects.
    fn set_up(scenario: &mut Scenario<'_>) -> Self;

    /// Chooses and runs one operation. `None` means only that it stopped early, because a request
    /// was denied as expected or there was nothing to act on.
    fn run_operation(&mut self, scenario: &mut Scenario<'_>) -> Option<()>;
}

/// Runs operations, with occasional clock advances, until the input is exhausted.
fn drive<S: Scheme>(scenario: &mut Scenario<'_>) {
    let mut scheme = S::set_up(scenario);
    for _ in 0..MAX_OPERATIONS {
        if scenario.input.is_exhausted() {
            return;
        } else if scenario.input.one_in(16) {
            let seconds =
                scenario.input.pick(&[1, 59, 60, 299, 300, 600, 899, 900, 1200, 1800, 21_600, 86_400, 604_800]);
            scenario.wait(seconds);
        } else {
            scheme.run_operation(scenario);
        }
    }
}

/// Runs the target.
pub fn run(input: &[u8]) -> Acceptance {
    Acceptance::of(coverage_of(input).endpoints().reached().next().is_some())
}

/// Runs the target, and returns which endpoints and errors of the policy the input reached.
pub fn coverage_of(input: &[u8]) -> Coverage {
    let mut input = FuzzInput::new(input);
    let scheme = input.below(SCHEMES.len());
    let mut scenario = Scenario::new(&POLICIES[scheme], input);
    SCHEMES[scheme].1(&mut scenario);
    scenario.coverage
}
