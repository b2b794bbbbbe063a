//! Choices that make a policy of routes and a few edits to it.
//!
//! When `diff` finds no widening, no request that the old policy refuses passes the new one, and none has another
//! caller. When it finds no change of meaning, the converse holds too. The search uses the reference that the `pipeline`
//! target holds the engine to.

mod handover;

use wicketgate_analysis::diff::{Diff, Effect};
use wicketgate_engine::ports::{Random, SeededRandom};

use crate::Reach;
use crate::dice::Dice;
use crate::pipeline::blueprint::Blueprint;
use crate::pipeline::compile;
use crate::pipeline::reference::Reference;
use crate::pipeline::traffic::{Pass, Visit};

/// Enough choices for some 400 visits.
const SEARCH_BYTES: usize = 8000;

/// Runs the target.
pub fn run(input: &[u8]) -> Reach {
    let dice = &mut Dice::new(input);
    let first = Blueprint::roll(dice);
    let second = (0..=dice.below(3)).fold(first.clone(), |blueprint, _| blueprint.edited(dice));
    let seed = dice.below(1 << 16) as u64;
    handover::run(dice);
    let (first, second) = ((compile(&first), first), (compile(&second), second));
    let mut was_held = false;
    for ((old_policy, old), (new_policy, new)) in [(&first, &second), (&second, &first)] {
        let diff = Diff::between(old_policy, new_policy);
        let case = |example| format!("from\n{old}to\n{new}with {:?}\nand {example}", diff.changes());
        if !diff.may_widen() {
            was_held = true;
            search(old, new, seed).inspect(|example| panic!("a widening was missed {}", case(example.clone())));
        }
        if diff.changes().iter().all(|change| change.effect == Effect::Neutral) {
            search(new, old, seed).inspect(|example| panic!("a narrowing was missed {}", case(example.clone())));
        }
    }
    Reach::of(was_held)
}

/// A request that `strict` refuses and `lax` lets in, or that they let in as different callers.
fn search(strict: &Blueprint, lax: &Blueprint, seed: u64) -> Option<String> {
    let mut choices = [0; SEARCH_BYTES];
    SeededRandom::new(seed).fill(&mut choices).unwrap();
    let dice = &mut Dice::new(&choices);
    while !dice.is_spent() {
        let (passes, age) = (Pass::roll_all(dice), dice.pick(&[0, 0, 0, 60]));
        for _ in 0..8 {
            let aim = dice.pick(&[lax, lax, strict]);
            let visit = Visit::roll(dice, aim);
            let [mut before, mut after] = [strict, lax].map(|blueprint| Reference::new(blueprint, passes.clone()));
            (before.clock, after.clock) = (age, age);
            // Often enough to meet a limit, and then as someone else.
            for (nth, visit) in [&visit, &visit, &visit, &visit, &visit.by_others()].into_iter().enumerate() {
                let (was, is) = (before.decide(visit), after.decide(visit));
                if is.is_ok() && is != was {
                    return Some(format!("request {nth}, {visit:?}, of {passes:?} after {age}s"));
                }
            }
        }
    }
    None
}
