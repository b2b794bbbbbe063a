//! Tests that the checker rejects conditions that would pass merely because a value is absent,
//! false or empty.

use crate::catalog::{assert_error, policy};
use crate::safety::flow;

#[test]
fn a_condition_cannot_fail_open() {
    let route = |condition: &str| format!("route GET \"/\" {{ allow staff when {condition} }}");
    for closed in
        ["staff.shop == \"a\"", "staff.shop != none", "(staff.shop ?? \"\") != \"a\"", "staff.shop in [\"a\"]"]
    {
        policy(&route(closed));
    }
    for open in [
        "staff.shop != \"a\"",
        "not (staff.shop != \"a\")",
        "true and not staff.shop == \"a\"",
        "not (staff.shop in [\"a\"])",
        "query.a == query.b",
    ] {
        assert_error("optional-comparison", &route(open));
    }
    assert_error("optional-comparison", &flow("allow staff", "require staff.shop != \"a\" else nope; reply"));
    assert_error("maybe-none", &route("not starts_with(staff.shop, \"a\")"));
    assert_error("maybe-none", &route("none.open"));
    assert_error("maybe-none", &route("length(staff.shop) < 3"));
    assert_error("misplaced", &flow("allow staff", "starts_with(staff.shop, \"a\") else nope; reply"));
}

#[test]
fn an_absent_value_cannot_remove_a_steps_restriction() {
    let revoking = |limit: &str| flow("allow staff", &format!("revoke account {{ id: body.name{limit} }}; reply"));
    policy(&revoking(""));
    policy(&revoking(", within: staff.sub"));
    policy(&revoking(", within: staff.shop ?? none"));
    for unmeant in ["staff.shop", "staff.shop ?? query.shop", "none"] {
        assert_error("maybe-none", &revoking(&format!(", within: {unmeant}")));
    }
}

#[test]
fn nothing_holds_because_a_value_is_absent() {
    let using = |statement: &str| flow("allow staff", &format!("{statement}; reply"));
    for open in [
        "require body.extra == staff.shop else nope",
        "require body.extra.a == body.extra.b else nope",
        "require body.extra != \"banned\" else nope",
        "require not (body.extra == \"banned\") else nope",
        "require [staff.shop] == [query.shop] else nope",
        "require { shop: staff.shop } == { shop: query.shop } else nope",
        "require not (\"bad\" in [staff.shop]) else nope",
        "let ok = staff.shop != \"bad\"",
        "if staff.shop != \"bad\" { log { a: 1 } }",
    ] {
        assert_error("optional-comparison", &using(open));
    }
    for closed in [
        "require body.extra == staff.sub else nope",
        "require body.extra != null and body.extra != none else nope",
        "require (body.extra ?? \"banned\") != \"banned\" else nope",
        "if (staff.shop ?? \"bad\") != \"bad\" { log { a: 1 } }",
    ] {
        policy(&using(closed));
    }
    assert_error("misplaced", &using("body.extra.admin else nope"));
}

#[test]
fn a_value_that_was_shown_to_be_there_can_be_compared() {
    let using = |statement: &str| flow("allow staff", &format!("{statement}; reply"));
    for closed in [
        "require staff.shop != none and true and staff.shop == query.shop else nope",
        "require body.extra != null and body.extra != \"banned\" else nope",
        "let a = body.extra.a else nope; require a == body.extra.b else nope",
        "if let a = body.extra.a { require a == body.extra.b else nope }",
    ] {
        policy(&using(closed));
    }
    for open in [
        "require staff.shop != none or staff.shop == query.shop else nope",
        "require (staff.shop != none and true) or staff.shop == query.shop else nope",
        "require query.other != none and staff.shop == query.shop else nope",
        "let a = body.extra.a else { none }; require a == body.extra.b else nope",
        "require [staff.shop] in [[query.shop]] else nope",
    ] {
        assert_error("optional-comparison", &using(open));
    }
}

#[test]
fn an_empty_list_or_false_does_not_pass_for_a_check() {
    let using = |statement: &str| flow("allow staff", &format!("{statement}; reply"));
    let owning = "routine own(id) { [it for it in [staff.sub] if it == id] else nope }\n";
    assert_error("never-none", &(using("run own { id: body.name }") + owning));
    for unread in [
        "let is_admin = body.extra.admin else nope",
        "let is_admin = body.extra.admin as bool else nope",
        "if let is_admin = body.extra.admin as bool { log { a: 1 } }",
        "let is_root = staff.sub == \"root\"",
    ] {
        assert_error("misplaced", &using(unread));
    }
    policy(&using("let is_admin = body.extra.admin as bool else nope; require is_admin else nope"));
}

#[test]
fn a_list_that_may_be_empty_is_no_check() {
    let using = |statement: &str| flow("allow staff", &format!("{statement}; reply"));
    assert_error("misplaced", &using("list api { account: staff.sub }"));
    assert_error("misplaced", &using("body.extra as [string] else nope"));
    policy(&using("let names = body.extra as [string] else nope; require length(names) > 0 else nope"));
    assert_error("misplaced", &using("let names = body.extra as [string] else nope"));
    let failing = "routine named(given) { let names = given else { fail nope }; reply { names: names } }\n";
    assert_error("never-none", &format!("{failing}{}", flow("allow staff", "run named { given: [body.name] }")));
    let routine = "routine named(given) { let names = given else { [] }; reply { names: names } }\n";
    policy(&format!("{routine}{}", flow("allow staff", "run named { given: [body.name] }")));
}

#[test]
fn a_path_is_not_compared_with_a_trailing_slash() {
    let route = |condition: &str| format!("route GET \"/{{rest...}}\" {{ allow staff when {condition} }}");
    for missing in [
        r#"request.path != "/admin/""#,
        r#""admin/" != path.rest"#,
        r#"not starts_with(lower(request.path), "/admin/")"#,
        r#"starts_with(path.rest, "{staff.sub}/")"#,
        r#"not starts_with("/{path.rest}", "/admin/")"#,
        r#"not ends_with(request.path, "/")"#,
        r#"not (request.path in ["/a", "/b/"])"#,
        r#"match request.path { "/admin/" -> false, else -> true }"#,
    ] {
        assert_error("bad-path", &route(missing));
    }
    assert_error("bad-path", &format!("setting admin = env \"A\" or \"/admin/\"\n{}", route("request.path != admin")));
    let routine = "routine outside(it) { require not starts_with(it, \"/admin/\") else nope }\n";
    let running = flow("allow staff", "let asked = request.path; run outside { it: asked }; reply");
    assert_error("bad-path", &format!("{routine}{running}"));
    policy(&route(r#"request.path != "/" and not starts_with("{request.path}/", "/admin/")"#));
}
