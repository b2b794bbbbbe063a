//! A short run of the `lifetimes` target, on its seeds and a fixed series of pseudo-random inputs.
//! The engine must agree with the model, and the run must reach each kind of event and outcome, so
//! that a change to the generator cannot quietly stop testing a rule.

use std::collections::BTreeSet;

use wicketgate_engine::ports::{Random, SeededRandom};
use wicketgate_fuzz::lifetimes::outcomes_of;

use crate::replay::{run_or_save, seeds};

/// Each event or use, and what it must have been seen to do.
const OUTCOMES: &[(&str, &[&str])] = &[
    ("single role", &["read", "withheld"]),
    ("End", &["session Ended", "child Ended", "key Ended", "dependent Ended", "session with an actor Ended"]),
    (
        "EndAll",
        &["session Ended", "child Ended", "session with an actor Ended", "key Ended", "code Ended", "challenge Ended"],
    ),
    ("Reuse", &["session Ended"]),
    ("RevokeCode", &["code Ended"]),
    ("CancelChallenges", &["challenge Ended"]),
    ("SetPassword", &["code Ended", "challenge Ended"]),
    ("RemovePassword", &["challenge Ended"]),
    ("Rename", &["code Ended", "challenge Ended"]),
    ("MovePrimary", &["session Ended"]),
    (
        "SetRoles",
        &[
            "session Changed",
            "child Changed",
            "key Paused",
            "key Works",
            "session with an actor Paused",
            "dependent Paused",
        ],
    ),
    ("RemoveMember", &["session Ended", "session Changed", "child Ended", "key Ended", "session with an actor Ended"]),
    ("RevokePrincipal", &["session Ended", "key Ended", "code Ended", "session with an actor Ended"]),
    ("RevokeAccount", &["session Ended", "key Ended", "code Ended"]),
    ("Rotate", &["key Expired", "dependent Expired"]),
    ("Wait", &["session Expired", "key Expired", "code Expired", "dependent Expired"]),
    ("Reload", &["session Expired"]),
    ("request", &["allowed", "stale", "other_account", "ended", "revoked", "expired", "used_up"]),
    ("list", &["some", "empty"]),
    ("chain", &["refused"]),
];

/// The steps that must both succeed and be refused.
const STEPS: &[&str] = &[
    "start",
    "start in a flow",
    "issue",
    "challenge",
    "invite",
    "refresh",
    "rotate",
    "rotate with overlap",
    "rename in a flow",
    "verify a key",
    "verify a code",
    "verify a challenge",
    "enrol",
];

#[test]
fn a_short_run_reaches_each_event_and_outcome() {
    let generated = (0..12).map(|seed| {
        let mut input = vec![0; 300];
        SeededRandom::new(seed).fill(&mut input).unwrap();
        input
    });
    let inputs = seeds("lifetimes").into_iter().chain(generated);
    let reached: BTreeSet<String> = inputs.flat_map(|input| run_or_save("lifetimes", outcomes_of, &input)).collect();

    let steps = STEPS.iter().map(|step| (*step, &["succeeded", "refused"][..]));
    let wanted = OUTCOMES.iter().copied().chain(steps);
    let wanted = wanted.flat_map(|(cause, outcomes)| outcomes.iter().map(move |it| format!("{cause}: {it}")));
    let missed: Vec<String> = wanted.filter(|outcome| !reached.contains(outcome)).collect();
    assert!(missed.is_empty(), "no input reached {missed:?}; add one that does to fuzz/seeds/lifetimes");
}
