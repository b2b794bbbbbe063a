//! Checks that the editor extension's grammar has the same keywords as the parser's.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::in_repository;

const PEST: &str = include_str!("../../../dsl/src/syntax/grammar.pest");

fn extension_file(name: &str) -> Value {
    serde_json::from_slice(&fs::read(in_repository("editors/vscode").join(name)).unwrap()).unwrap()
}

/// The quoted words of the parser's rules whose lines start so.
fn parsed(start: &str) -> BTreeSet<&'static str> {
    PEST.lines().filter(|line| line.starts_with(start)).flat_map(|line| line.split('"').skip(1).step_by(2)).collect()
}

/// The words of these rules, each of which has one group like `(?:a|b)`.
fn highlighted<'a>(grammar: &'a Value, rules: &[&str]) -> BTreeSet<&'a str> {
    let patterns = rules.iter().map(|rule| grammar["repository"][rule]["match"].as_str().unwrap());
    patterns.flat_map(|it| it.split_once("(?:").unwrap().1.split_once(')').unwrap().0.split('|')).collect()
}

#[test]
fn the_editor_knows_the_parsers_keywords_and_methods() {
    let contributions = &extension_file("package.json")["contributes"];
    let grammar = extension_file(contributions["grammars"][0]["path"].as_str().unwrap());
    assert_eq!(grammar["scopeName"], contributions["grammars"][0]["scopeName"]);
    assert_eq!(highlighted(&grammar, &["declaration", "keyword"]), parsed("k_"));
    assert_eq!(highlighted(&grammar, &["method"]), parsed("method ="));
    let settings = extension_file(contributions["languages"][0]["configuration"].as_str().unwrap());
    assert_eq!(settings["comments"]["lineComment"], "#");
}
