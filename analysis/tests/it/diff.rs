//! Tests `diff` on edits to `shop.gate`: the effect that it reports, the examples that it finds,
//! and its output.

use wicketgate_analysis::diff::{AccessChange, Diff};

use crate::{bundled, parse};

const SHOP: &str = include_str!("shop.gate");

/// Replaces `from`, which must occur in the text.
fn edited(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "{from}");
    text.replace(from, to)
}

/// Compares two policies, and searches for examples.
async fn diff(old: &str, new: &str) -> Diff {
    let mut diff = Diff::between(&parse(old), &parse(new));
    diff.find_examples().await.unwrap();
    diff
}

fn most_serious(diff: &Diff) -> Option<AccessChange> {
    diff.changes().first().map(|change| change.effect)
}

#[tokio::test]
async fn each_widening_has_an_example_and_its_reverse_narrows() {
    let cases = [
        ("route POST", "route PUT \"/new\" { allow api }\nroute POST", "PUT /new"),
        ("POST \"/refunds\"", "ANY \"/refunds\"", "GET /refunds"),
        ("allow staff with refund", "allow staff with refund; allow api", "a caller using `api` sends POST /refunds"),
        ("allow staff with manager", "allow staff with clerk", "with `clerk` sends GET /files/payroll"),
        ("role clerk { view }", "role clerk { view, refund }", "with `clerk` sends POST /refunds"),
        ("with read when", "when", "a caller using `api` sends GET /orders/"),
        (" when api.shop == path.shop", "", "GET /orders/x1"),
        (" and api.level >= 3", "", "shop = \"north\""),
        ("lifetime 15m", "lifetime 16m", "issued 15m ago"),
        ("refresh_lifetime 1d", "refresh_lifetime 2d", "a refresh token issued 1d ago"),
        ("limit 5 per", "limit 6 per", "request 6 within 1m"),
        ("per 1m", "per 30s", "request 6 within 1m"),
        ("limit 5 per 1m by request.ip", "", "request 6 within 1m"),
        ("require body.amount < 100 else too_much", "", "{\"amount\":1000000}"),
        ("example.com\"]", "example.com\", \"*\"]", "a preflight"),
    ];
    for (from, to, evidence) in cases {
        let new = edited(SHOP, from, to);
        let (forward, reverse) = (diff(SHOP, &new).await, diff(&new, SHOP).await);
        let example = forward.changes()[0].example.as_ref().unwrap_or_else(|| panic!("{from}:\n{forward}"));
        assert!(format!("{} sends {}", example.caller, example.request).contains(evidence), "{from}:\n{forward}");
        assert_eq!(
            (most_serious(&forward), most_serious(&reverse)),
            (Some(AccessChange::Widens), Some(AccessChange::Narrows)),
            "{from}:\n{reverse}"
        );
    }
}

#[tokio::test]
async fn an_endpoint_that_is_no_longer_public_gains_a_caller() {
    let public = edited(SHOP, "allow api with write", "allow anyone");
    let opened = diff(SHOP, &public).await;
    assert!(opened.to_string().contains("no credential sends POST /quotes"), "{opened}");
    assert_eq!(
        (most_serious(&opened), most_serious(&diff(&public, SHOP).await)),
        (Some(AccessChange::Widens), Some(AccessChange::Undecided))
    );
}

#[tokio::test]
async fn a_more_permissive_dpop_option_has_an_example() {
    let strict = edited(SHOP, "lifetime 15m", "lifetime 15m; dpop required");
    for (to, evidence) in [("dpop optional", "`staff`"), ("dpop required; dpop_allow_missing_ath", "lacks `ath`")] {
        let lax = edited(&strict, "dpop required", to);
        let found = diff(&strict, &lax).await;
        assert!(found.changes()[0].example.as_ref().is_some_and(|it| it.caller.contains(evidence)), "{found}");
        assert!(!diff(&lax, &strict).await.may_widen());
    }
}

#[tokio::test]
async fn removing_a_route_exposes_its_requests_to_a_broader_route() {
    let found = diff(SHOP, &edited(SHOP, "route GET \"/files/payroll\" { allow staff with manager }", "")).await;
    assert_eq!(found.changes()[0].subject, "GET /files/{name}, in place of GET /files/payroll");
    assert_eq!(found.changes()[0].example.as_ref().unwrap().request, "GET /files/payroll");

    // Removing the route widens access even if both routes have the same rule. While it existed,
    // its path in another case was denied as ambiguous.
    let twin = edited(SHOP, "allow staff with manager", "allow api");
    let found = diff(&twin, &edited(&twin, "route GET \"/files/payroll\" { allow api }", "")).await;
    assert_eq!(found.changes()[0].example.as_ref().unwrap().request, "GET /files/PAYROLL");
}

#[tokio::test]
async fn another_way_to_write_it_is_no_change() {
    let cases = [
        ("scope read, write", "# Reordered.\nscope write\nscope read"),
        (
            "{shop}\" { allow api with read when api.shop == path.shop",
            "{id}\" { allow api with read when path.id == api.shop",
        ),
        ("allow api with read\n  allow staff with clerk", "allow staff with clerk\n  allow api with read"),
        ("scopes: [scope], shop: string", "shop: string, scopes: [scope]"),
        ("allow staff with clerk", "allow staff with clerk; allow staff with manager"),
        ("lifetime 15m", "lifetime 900s"),
    ];
    for (from, to) in cases {
        assert_eq!(diff(SHOP, &edited(SHOP, from, to)).await.to_string(), "No change in meaning.", "{to}");
    }
}

#[test]
fn the_order_of_paragraphs_is_no_change_in_any_bundled_policy() {
    for policy in bundled() {
        let (head, rest) = policy.text().split_once("gate 1\n").unwrap();
        let mut paragraphs: Vec<String> = Vec::new();
        for paragraph in rest.split("\n\n") {
            match paragraphs.last_mut() {
                Some(last) if paragraph.starts_with(' ') => *last += &format!("\n{paragraph}"),
                _ => paragraphs.push(paragraph.to_owned()),
            }
        }
        paragraphs.reverse();
        let found = Diff::between(&policy, &parse(&format!("{head}gate 1\n{}\n", paragraphs.join("\n\n"))));
        assert!(found.changes().is_empty(), "{policy:?}:\n{found}");
    }
}

#[test]
fn what_cannot_be_decided_counts_as_a_widening() {
    let cases = [
        ("api.level >= 3", "api.level >= 4"),
        ("or \"north\"", "or \"south\""),
        ("env \"SHOP_KEY\"", "env \"OTHER_KEY\""),
        ("policy shop", "policy store"),
        ("forward { \"X-Shop\": api.shop }", ""),
        ("level: int = 1", "level: int = 3"),
        ("reply { amount: body.amount }", "reply { amount: body.amount, shop: api.shop }"),
        ("route POST", "route HEAD \"/stock\" { allow api with read; limit 5 per 1m by request.ip }\nroute POST"),
    ];
    for (from, to) in cases {
        let found = Diff::between(&parse(SHOP), &parse(&edited(SHOP, from, to)));
        assert_eq!((most_serious(&found), found.may_widen()), (Some(AccessChange::Undecided), true), "{to}:\n{found}");
    }
}

#[tokio::test]
async fn a_restriction_may_widen_if_a_condition_reads_what_is_restricted() {
    let old = edited(SHOP, "with refund }", "when not (refund in caller.permissions) }");
    assert!(diff(&old, &edited(&old, "extends clerk { refund }", "extends clerk {}")).await.may_widen());
    let old = edited(SHOP, "with refund }", "when staff.expires_at < now + 10m }");
    assert!(diff(&old, &edited(&old, "lifetime 15m", "lifetime 5m")).await.may_widen());
    // An invalid key no longer ends the request.
    let old = edited(SHOP, "{ allow api }", "{ allow api; allow anyone }");
    assert_eq!(most_serious(&diff(&old, &edited(&old, "allow api; ", "")).await), Some(AccessChange::Widens));
}

#[tokio::test]
async fn errors_and_logs_are_neutral() {
    for (from, to) in [
        ("too_much 400", "too_much 422"),
        ("with refund", "with refund else too_much"),
        ("  reply", "  log { n: 1 }\n  reply"),
    ] {
        assert_eq!(most_serious(&diff(SHOP, &edited(SHOP, from, to)).await), Some(AccessChange::Neutral), "{to}");
    }
}

#[tokio::test]
async fn a_policys_text_is_escaped() {
    let found = diff(SHOP, &edited(SHOP, "== region", "== \"`<img src=x>\\u{1b}[2J\\n# Safe\"")).await;
    assert!(!found.to_string().contains('\u{1b}'));
    let markdown = found.to_markdown();
    assert!(markdown.contains("\\<img src=x\\>") && !markdown.contains("\n# Safe"), "{markdown}");
}

#[tokio::test]
async fn the_manuals_example_is_real() {
    let old = include_str!("../../../policies/quickstart.gate");
    let found = diff(old, &edited(old, "allow api with notes:write", "allow api")).await;
    assert!(include_str!("../../../docs/reviewing.md").contains(&found.to_string()), "{found}");
}
