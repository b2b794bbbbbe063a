//! Tests of the parser: precedence, line breaks, strings and contextual keywords.

use wicketgate_dsl::Constant;
use wicketgate_dsl::checked::{Action, Expr};

use crate::catalog::{assert_error, policy};

fn value(expression: &str) -> Expr {
    let body = "body { a: bool, b: bool, n: int, m: int?, s: string, list: [int] }";
    let policy = policy(&format!("flow POST \"/\" {{ allow api; {body}; let x = {expression}\n reply {{ x: x }} }}"));
    let Action::Value(value) = policy.endpoints[0].flow.as_ref().unwrap().block[0].action.clone() else { panic!() };
    value
}

#[test]
fn operators_bind_as_the_manual_says() {
    for (plain, bracketed) in [
        ("body.a or body.b and body.a", "body.a or (body.b and body.a)"),
        ("not body.a and body.b", "(not body.a) and body.b"),
        ("body.a and not body.n == 1 or body.b", "(body.a and (not (body.n == 1))) or body.b"),
        ("body.m ?? 1 + 2 in body.list", "(body.m ?? (1 + 2)) in body.list"),
        ("body.n - 1 - -2", "(body.n - 1) - (-2)"),
        ("body.s as int ?? 0", "(body.s as int) ?? 0"),
    ] {
        assert_eq!(value(plain), value(bracketed), "{plain}");
    }
    assert_ne!(value("body.n - 1 - 2"), value("body.n - (1 - 2)"));
}

#[test]
fn lines_break_where_the_manual_says() {
    for (broken, whole) in [
        ("\n body.a # why\n\n and body.b or\n body.a", "body.a and body.b or body.a"),
        ("[\n1\n2,\n3,\n]", "[1, 2, 3]"),
        ("{\na: 1\nwith: 2\nfor: 3\nelse:4\n}", "{ a: 1, with: 2, for: 3, else: 4 }"),
        ("[\nn\nfor n in body.list\nif n > 1\n]", "[n for n in body.list if n > 1]"),
        ("length(\nbody.s\n)", "length(body.s)"),
        ("[match body.n {\n1, 2 -> 3\nelse -> 4\n}]", "[match body.n { 1, 2 -> 3; else -> 4 }]"),
        (
            "[if body.a { 1 }\nelse if body.b { 2 }\nelse { 3 }]",
            "[if body.a { 1 } else { if body.b { 2 } else { 3 } }]",
        ),
    ] {
        assert_eq!(value(broken), value(whole), "{broken}");
    }
    let policy = policy("route GET \"/\" {\nallow partner\nand staff\nwith view,\nrefund\nwhen true\nelse nope\n}");
    let allow = &policy.endpoints[0].allows[0];
    assert_eq!((allow.surfaces.len(), allow.grants.len(), allow.error), (2, 2, Some(0)));
}

#[test]
fn strings_take_escapes_and_interpolations() {
    let text = |text: &str| Expr::Constant(Constant::from(text));
    assert_eq!(value(r#""\"\\\n\t\{} # \u{e9}é""#), text("\"\\\n\t{} # éé"));
    assert_eq!(
        value(r#""a{lower("}{body.s}")}b""#),
        Expr::Text(vec![text("a"), value(r#"lower("}{body.s}")"#), text("b")])
    );
    for bad in [r#""{}""#, r#""{""#, r#""{1 # 2}""#, r#""\u{d800}""#, r#""\u{}""#] {
        assert_error("bad-string", &format!("test \"t\" {{\nlet x = {bad}\n}}"));
    }
}

#[test]
fn keywords_are_names_where_no_statement_could_start() {
    let policy = policy(
        r#"scope read-only, log:in, "User.Read", for-all
           type page = { limit: int = 20, role: role, type: ("a" | "b")?, from: string at "x"."y" }
           flow POST "/" {
             allow api with log:in, "User.Read"
             body { page: page }
             let limit = body.page.limit
             let account = create account { name: body.page.from }
             let path = if limit > 1 { limit } else { limit + 1 }
             let allowed = [read-only, for-all]
             reply { limit: path, allow: allowed, if: account.id }
           }"#,
    );
    assert_eq!(policy.endpoints[0].flow.as_ref().unwrap().block.len(), 5);
}
