//! Checks that the policies, snapshots, tests and documentation agree: every endpoint and error has
//! a case, every snapshot has a test, and every test that the documentation names exists.
//!
//! These tests read the committed snapshots, which the cases verify against the server, so the
//! order in which tests run does not matter.

use std::fs;
use std::path::{Path, PathBuf};

use wicketgate_conformance::{Reached, bundled_policy, in_repository, reached_in, snapshots_of};
use wicketgate_engine::testing::Coverage;

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
}

/// The name, without its extension, and the text of each file in `folder` that has this extension.
fn files(folder: &Path, extension: &str) -> Vec<(String, String)> {
    let paths = entries(folder).into_iter().filter(|path| path.extension().is_some_and(|found| found == extension));
    paths.map(|path| (stem(&path), fs::read_to_string(path).unwrap())).collect()
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap().to_str().unwrap().to_owned()
}

/// The endpoints and error codes of a policy that none of these snapshots shows.
fn missed(policy: &str, snapshots: &[(String, String)]) -> Vec<String> {
    let declared = Coverage::of(&bundled_policy(policy));
    let reached: Vec<_> = snapshots.iter().flat_map(|(_, text)| reached_in(text)).collect();
    let endpoints = declared.endpoints().missed().filter(|name| !reached.contains(&Reached::Endpoint(name)));
    let errors = declared.errors().missed().filter(|code| !reached.contains(&Reached::Error(code)));
    endpoints.chain(errors).map(str::to_owned).collect()
}

#[test]
fn every_flow_route_and_error_code_has_a_case() {
    let policies = files(&in_repository("policies"), "gate");
    assert!(!policies.is_empty());
    let mut gaps = Vec::new();
    for (policy, _) in policies {
        let snapshots = files(&snapshots_of(&policy), "snap");
        gaps.extend(missed(&policy, &snapshots).iter().map(|name| format!("{policy}: {name}")));
    }
    assert!(gaps.is_empty(), "no snapshot shows:\n{}", gaps.join("\n"));
}

#[test]
fn a_refusal_or_a_body_does_not_cover_an_endpoint() {
    let snapshot = "> GET /notes\n< = allowed GET /notes\n= refused missing (missing)\n\n= allowed GET /status\n";
    assert_eq!(missed("quickstart", &[(String::new(), snapshot.to_owned())]), ["GET /notes", "POST /notes"]);
}

/// A snapshot whose test was removed or ignored would otherwise still count as coverage.
#[test]
fn every_snapshot_has_a_test_that_runs() {
    let mut listing = std::process::Command::new(std::env::current_exe().unwrap());
    let mut list = |flag| String::from_utf8(listing.arg(flag).output().unwrap().stdout).unwrap();
    let (all, ignored) = (list("--list"), list("--ignored"));
    for folder in entries(&snapshots_of("")) {
        let policy = stem(&folder);
        for (case, _) in files(&folder, "snap") {
            let (start, end) = (format!("{policy}::"), format!("::{case}: test"));
            let count = |tests: &str| tests.lines().filter(|it| it.starts_with(&start) && it.ends_with(&end)).count();
            assert_eq!((count(&all), count(&ignored)), (1, 0), "{policy}/{case}.snap must have one test");
        }
    }
}

/// The names between backticks in each table column whose heading is `Case` or `Cases`.
fn cases_named(page: &str) -> Vec<String> {
    let (mut names, mut column) = (Vec::new(), None);
    for line in page.replace("\\|", "").lines() {
        let cells: Vec<_> = line.split('|').map(str::trim).collect();
        match column {
            _ if !line.starts_with('|') => column = None,
            None => column = cells.iter().position(|cell| matches!(*cell, "Case" | "Cases")),
            Some(column) => names.extend(cells[column].split('`').skip(1).step_by(2).map(str::to_owned)),
        }
    }
    names
}

#[test]
fn every_case_that_the_manual_names_exists() {
    for (policy, page) in files(&in_repository("docs/schemes"), "md") {
        if !in_repository(&format!("policies/{policy}.gate")).exists() {
            assert_eq!(cases_named(&page), [""; 0], "{policy}.md names cases, but there is no such policy");
            continue;
        }
        let mut named = cases_named(&page);
        assert!(!named.is_empty(), "{policy}.md has no table with a `Case` column");
        named.retain(|case| !snapshots_of(&policy).join(format!("{case}.snap")).exists());
        assert!(named.is_empty(), "{policy}.md names cases that have no snapshot: {named:?}");
    }
}

/// The concatenated text of every Rust file under `folder`.
fn rust_under(folder: &Path) -> String {
    let deeper = entries(folder).into_iter().map(|path| if path.is_dir() { rust_under(&path) } else { String::new() });
    files(folder, "rs").into_iter().map(|(_, text)| text).chain(deeper).collect()
}

#[test]
fn every_test_that_holds_a_security_promise_exists() {
    let tests = ["adapters", "analysis", "cli", "conformance", "engine", "protocols", "server"];
    let tests: String = tests.iter().map(|name| rust_under(&in_repository(&format!("{name}/tests")))).collect();
    let page = fs::read_to_string(in_repository("SECURITY.md")).unwrap();
    let test_cells = page.lines().filter_map(|row| row.strip_suffix(" |")?.rsplit_once(" | ")).map(|(_, cell)| cell);
    let names: Vec<&str> = test_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert!(names.len() > 40);
    for name in names {
        let files = [format!("fuzz/fuzz_targets/{name}.rs"), format!("conformance/interop/suites/{name}.sh")];
        let exists = tests.contains(&format!("fn {name}(")) || files.iter().any(|file| in_repository(file).exists());
        assert!(exists, "SECURITY.md names `{name}`, which is no test, fuzz target or suite");
    }
}
