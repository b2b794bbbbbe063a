//! Tests that the `schemes` target can reach every endpoint and error that each of its policies
//! declares. An endpoint added to a policy fails this test until the target has an operation for
//! it.

use wicketgate_engine::ports::{Random, SeededRandom};
use wicketgate_engine::testing::Coverage;
use wicketgate_fuzz::schemes::{POLICIES, coverage_of};

use crate::replay::run_or_save;

/// How many random inputs to try before giving up.
const MAX_SERIES: u64 = 60;

fn covers_everything(name: &str) {
    let scheme = ["holdyn", "immersve", "pers", "haven"].iter().position(|known| *known == name).unwrap();
    assert_eq!(POLICIES[scheme].name(), name);
    let mut missed: Vec<String> = Coverage::of(&POLICIES[scheme]).missed().map(str::to_owned).collect();
    for seed in 0..MAX_SERIES {
        let mut input = [scheme as u8; 1200];
        SeededRandom::new(seed).fill(&mut input[1..]).unwrap();
        let coverage = run_or_save("schemes", coverage_of, &input);
        missed.retain(|name| coverage.missed().any(|also| also == name));
        if missed.is_empty() {
            return println!("{name}: all reached in {} series", seed + 1);
        }
    }
    panic!("no series reached {missed:?}; add an operation to fuzz/src/schemes/{name}");
}

#[test]
fn holdyn() {
    covers_everything("holdyn");
}

#[test]
fn immersve() {
    covers_everything("immersve");
}

#[test]
fn pers() {
    covers_everything("pers");
}

#[test]
fn haven() {
    covers_everything("haven");
}
