//! Tests that large, deeply nested and corrupted policies are handled without overflowing a small
//! stack.

use wicketgate_dsl::format;

use crate::bundled::read;
use crate::catalog::{PRELUDE, assert_error, check, policy, rendered};

fn on_a_small_stack(work: fn()) {
    std::thread::Builder::new().stack_size(2 * 1024 * 1024).spawn(work).unwrap().join().unwrap();
}

fn flow(statements: &str) -> String {
    format!("flow POST \"/\" {{\nallow api\nbody {{ j: json }}\n{statements}\nreply\n}}\n")
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|n| line(n) + "\n").collect()
}

#[test]
fn nesting_works_up_to_its_bound_and_is_rejected_beyond() {
    on_a_small_stack(|| {
        for (open, close) in [
            ("(", ")"),
            ("[", "]"),
            ("{ a: ", " }"),
            ("to_json(", ")"),
            ("if true { ", " }"),
            ("match 1 { else -> ", " }"),
        ] {
            let nested =
                |depth: usize| flow(&format!("let x = {}1{}\nlog {{ x: x }}", open.repeat(depth), close.repeat(depth)));
            policy(&nested(31));
            assert_error("too-complex", &nested(32));
            assert_error("too-complex", &nested(5000));
            // An error at the bottom must not make the grammar try every level twice.
            assert_error("syntax", &nested(31).replacen(&format!("1{close}"), &format!("1 1{close}"), 1));
        }
    });
}

#[test]
fn chains_work_up_to_their_bound_and_are_rejected_beyond() {
    on_a_small_stack(|| {
        for (start, link, end) in [
            ("1", " + 1", ""),
            ("", "not ", "true"),
            ("body.j", ".a", ""),
            ("1", " as int", ""),
            ("", "if true { 1 } else ", "{ 2 }"),
        ] {
            let chain = |length: usize| flow(&format!("let x = {start}{}{end}\nlog {{ x: x }}", link.repeat(length)));
            policy(&chain(90));
            assert_error("too-complex", &chain(2000));
        }
    });
}

#[test]
fn interpolations_cannot_reset_the_bound_on_nesting() {
    on_a_small_stack(|| {
        let wrap = |inner: String| format!("{}\"{{{inner}}}\"{}", "(".repeat(30), ")".repeat(30));
        policy(&flow(&format!("let x = {}\nlog {{ x: x }}", (0..3).fold("1".to_owned(), |inner, _| wrap(inner)))));
        assert_error(
            "too-complex",
            &flow(&format!("let x = {}\nlog {{ x: x }}", (0..5).fold("1".to_owned(), |inner, _| wrap(inner)))),
        );
    });
}

#[test]
fn names_cannot_multiply_a_policy_without_bound() {
    on_a_small_stack(|| {
        let routines = |count, body: &str| {
            let chain =
                lines(count, |n| format!("routine r{n}() {{ {} }}", body.replace('$', &format!("run r{}", n + 1))));
            format!("{chain}routine r{count}() {{}}\n{}", flow("run r0"))
        };
        policy(&routines(100, "$"));
        assert_error("too-complex", &routines(500, "$"));
        assert_error("too-complex", &routines(500, "if let a = query.a { match a { else -> $ } }"));
        assert_error("too-complex", &routines(40, "$; $"));
        let aliases = |count, ty: &str| {
            lines(count, |n| format!("type t{n} = {}", ty.replace('$', &format!("t{}", n + 1))))
                + &format!("type t{count} = int")
        };
        assert_error("too-complex", &aliases(500, "$"));
        assert_error("too-complex", &aliases(12, "{ a: $, b: $ }"));
        assert_error(
            "too-complex",
            &flow(&format!("let v0 = 1\n{}", lines(12, |n| format!("let v{} = {{ a: v{n}, b: v{n} }}", n + 1)))),
        );
        assert_error(
            "too-complex",
            &flow(&format!("let v0 = 1\n{}", lines(100, |n| format!("let v{} = [v{n}]", n + 1)))),
        );
    });
}

#[test]
fn ten_thousand_routes_check() {
    let routes =
        lines(10_000, |n| format!("route GET \"/r{n}/{{id}}\" {{ allow staff with view when staff.sub == path.id }}"));
    assert_eq!(policy(&routes).endpoints[9_999].span.line as usize, PRELUDE.lines().count() + 10_000);
}

#[test]
fn errors_stop_at_a_hundred() {
    for line in ["route GET \"/r$\" { allow nobody }", "route GET \"/r$\" {"] {
        let routes = lines(500, |n| line.replace('$', &n.to_string()));
        assert_eq!(check(&format!("{PRELUDE}{routes}")).unwrap_err().len(), 100);
    }
}

#[test]
fn a_damaged_policy_is_reported_or_formats_stably() {
    let clean = read("policies/quickstart.gate");
    let without_spaces = |text: &str| text.split_whitespace().collect::<String>();
    let marks = ["", "\"", "{", "}", "\n", "é", "\\", "#", " ", ":", "-", ","];
    for (at, mark) in (0..clean.len()).zip(marks.iter().cycle()) {
        let mut text = clean.clone();
        text.replace_range(at..=at, mark);
        let outcome = check(&text).map(drop);
        if let Err(errors) = &outcome {
            assert!(errors.iter().all(|error| text.get(error.span().start..error.span().end).is_some()), "{text}");
            assert!(rendered(errors, &text).contains("policy.gate:"), "{text}");
        }
        if let Ok(formatted) = format(&text) {
            assert_eq!(format(&formatted).unwrap(), formatted);
            assert_eq!(without_spaces(&formatted), without_spaces(&text));
            assert_eq!(check(&formatted).is_ok(), outcome.is_ok(), "{text}");
        }
    }
}
