//! The analyses, through their public API.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic, reason = "the tests' helpers fail by panicking")]

mod diff;
mod effects;
mod probe;
mod report;

use std::fs;

use wicketgate_engine::Policy;

fn parse(text: &str) -> Policy {
    Policy::parse(text).unwrap_or_else(|error| panic!("{error}"))
}

fn bundled() -> Vec<Policy> {
    let paths = fs::read_dir("../policies").unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.filter(|path| path.extension().is_some_and(|extension| extension == "gate"));
    let policies: Vec<Policy> = paths.map(|path| parse(&fs::read_to_string(path).unwrap())).collect();
    assert!(!policies.is_empty());
    policies
}
