//! Tests that `diff` notices when an endpoint starts or stops needing the request's body.
//!
//! The limit on a body's size applies only to an endpoint that needs the body. Starting to need it
//! therefore narrows access, and ceasing to need it may widen access.

use wicketgate_analysis::diff::{AccessChange, Diff};

use crate::{old_and_new, plugins};

/// Asserts that only the new policy's endpoint needs the body, and that `diff` reports this in both
/// directions.
#[track_caller]
fn assert_starts_needing_body(declarations: &str) {
    let [without, with] = old_and_new(declarations).map(|text| plugins::parse(&text));
    assert_eq!([&without, &with].map(|policy| policy.checked().endpoints[0].needs_body), [false, true]);
    for (diff, effect, summary) in [
        (Diff::between(&without, &with), AccessChange::Narrows, "it now reads the body"),
        (Diff::between(&with, &without), AccessChange::Undecided, "it no longer reads the body"),
    ] {
        let change = diff.changes().iter().find(|change| change.summary.starts_with(summary));
        assert_eq!(change.map(|it| (it.subject.as_str(), it.effect)), Some(("POST /", effect)), "{diff}");
    }
}

#[test]
fn a_flow_declares_a_body() {
    assert_starts_needing_body(r#"flow POST "/" { allow anyone; «|body { n: int }; »reply 204 }"#);
}

#[test]
fn an_expression_reads_the_hash_of_the_body() {
    assert_starts_needing_body(r#"flow POST "/" { allow anyone; «|log { hash: request.body_sha256 }; »reply 204 }"#);
    assert_starts_needing_body(r#"route POST "/" { allow anyone when true«| or request.body_sha256 == ""» }"#);
}

#[test]
fn a_named_surface_verifies_the_body() {
    assert_starts_needing_body(
        r#"surface hook: signature { from header "X-Signature"«|; covers_body true» }
        route POST "/" { allow hook }"#,
    );
}

#[test]
fn a_tenant_only_surface_that_no_rule_names_verifies_the_body() {
    assert_starts_needing_body(
        r#"surface api: api_key { from bearer; prefix "k_" }
        surface tenant: signature { from header "X-Signature"; tenant_only true«|; covers_body true» }
        route POST "/" { allow api }"#,
    );
}

#[test]
fn a_surface_that_the_endpoint_does_not_consult_makes_no_difference() {
    let [old, new] = old_and_new(
        r#"surface hook: signature { from header "X-Signature"«|; covers_body true» }
        route POST "/" { allow anyone }"#,
    )
    .map(|text| plugins::parse(&text));
    let diff = Diff::between(&old, &new);
    assert_eq!(diff.changes().iter().map(|change| &change.subject).collect::<Vec<_>>(), ["surface hook"], "{diff}");
}
