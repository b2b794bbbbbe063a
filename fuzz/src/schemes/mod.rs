//! Choices that pick a reference scheme and a series of operations on it: logging in, refreshing, replaying, revoking,
//! logging out, waiting, and presenting a credential to another tenant or surface.
//!
//! Each scheme's model lists every rule that a request breaks. If there is none the request must pass; otherwise it must
//! be refused with the error of one of them.

mod haven;
mod holdyn;
mod immersve;
mod outside;
mod pers;
mod play;

use std::sync::LazyLock;

use wicketgate_engine::Policy;
use wicketgate_engine::testing::Coverage;

use self::play::Play;
use crate::Reach;
use crate::dice::Dice;

/// Keeps a series under the limits that no model counts.
const MAX_OPERATIONS: usize = 100;

type Driver = fn(&mut Play<'_>);

const SCHEMES: [(&str, Driver); 4] = [
    (include_str!("../../../policies/holdyn.gate"), drive::<holdyn::Holdyn>),
    (include_str!("../../../policies/immersve.gate"), drive::<immersve::Immersve>),
    (include_str!("../../../policies/pers.gate"), drive::<pers::Pers>),
    (include_str!("../../../policies/haven.gate"), drive::<haven::Haven>),
];

/// The schemes' policies. An input's first byte picks one.
pub static POLICIES: [LazyLock<Policy>; 4] =
    [LazyLock::new(policy::<0>), LazyLock::new(policy::<1>), LazyLock::new(policy::<2>), LazyLock::new(policy::<3>)];

fn policy<const SCHEME: usize>() -> Policy {
    SCHEMES[SCHEME].0.parse().unwrap()
}

trait Scheme {
    /// Creates what an operator would.
    fn set_up(play: &mut Play<'_>) -> Self;

    /// One operation. It gives nothing when it was refused or had nothing to act on.
    fn act(&mut self, play: &mut Play<'_>) -> Option<()>;
}

fn drive<S: Scheme>(play: &mut Play<'_>) {
    let mut scheme = S::set_up(play);
    for _ in 0..MAX_OPERATIONS {
        if play.dice.is_spent() {
            return;
        } else if play.dice.one_in(16) {
            let seconds = play.dice.pick(&[1, 59, 60, 299, 300, 600, 899, 900, 1200, 1800, 21_600, 86_400, 604_800]);
            play.wait(seconds);
        } else {
            scheme.act(play);
        }
    }
}

/// Runs the target.
pub fn run(input: &[u8]) -> Reach {
    Reach::of(reach(input).endpoints().reached().next().is_some())
}

/// Runs the target, and gives what it reached of its scheme's policy.
pub fn reach(input: &[u8]) -> Coverage {
    let mut dice = Dice::new(input);
    let scheme = dice.below(SCHEMES.len());
    let mut play = Play::new(&POLICIES[scheme], dice);
    SCHEMES[scheme].1(&mut play);
    play.coverage
}
