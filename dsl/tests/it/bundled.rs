//! Tests that the bundled policies and the manual's examples are valid and formatted.

use std::fs;

use crate::catalog::accepted;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

pub(crate) fn read(path: &str) -> String {
    fs::read_to_string(format!("{ROOT}/{path}")).unwrap()
}

#[test]
fn the_manual_s_examples_check_and_are_formatted() {
    let manual = read("docs/language.md");
    let examples: Vec<&str> = manual.split("```gate\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(examples.len() >= 2);
    for example in examples {
        assert!(!accepted(example).tests.is_empty());
        assert_eq!(wicketgate_dsl::format(example).unwrap(), example);
    }
}

/// The other bundled policies need the real kinds, so the engine's tests check them.
#[test]
fn the_quickstart_checks() {
    assert_eq!(accepted(&read("policies/quickstart.gate")).name, "notes");
}

#[test]
fn bundled_policies_are_formatted() {
    let paths = fs::read_dir(format!("{ROOT}/policies")).unwrap().map(|entry| entry.unwrap().path());
    let policies: Vec<_> = paths.filter(|path| path.extension().is_some_and(|extension| extension == "gate")).collect();
    assert!(policies.len() >= 2);
    for path in policies {
        let text = fs::read_to_string(&path).unwrap();
        assert_eq!(wicketgate_dsl::format(&text).unwrap(), text, "{}", path.display());
    }
}
