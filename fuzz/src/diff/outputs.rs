//! The part of the `diff` target that covers what a policy outputs: the identity and headers that
//! it sends to the backend, and a flow's reply.
//!
//! Two policies are built from one template and differ in at most one part. The oracle is the
//! engine, which runs both on a fixed set of requests. If `diff` reports no widening, the new
//! policy may deny more requests or report fewer grants, but its outputs must otherwise be the
//! same.

use serde_json::{Value as Json, json};
use wicketgate_analysis::diff::Diff;
use wicketgate_engine::Policy;

use crate::harness::{Answer, Call, Harness, text};
use crate::input::FuzzInput;

const TEMPLATE: &str = r#"gate 1
policy p
secret signing_key = env "KEY"
setting plan = env "PLAN" or "PLAN_DEFAULT"
permission read, limited
role member { read }
GUEST
surface user: jwt { from bearer; algorithm HS256; key signing_key; FORWARD
  claims { kind = "user", sub: string, role: ROLE_TYPE, plan: string = plan } }
surface agent: jwt { from header "X-Agent"; algorithm HS256; key signing_key; claims { kind = "agent", sub: string } }
SPARE
route GET "/route" { LINES }
flow GET "/flow" { allow user; STATEMENTS }
"#;

/// Each placeholder in [`TEMPLATE`], with the texts that may replace it.
const PARTS: [(&str, &[&str]); 7] = [
    ("PLAN_DEFAULT", &["free", "paid"]),
    ("GUEST", &["role guest { read, limited }", "role guest { read }", "role guest", ""]),
    ("ROLE_TYPE", &["role?", "role?", "role"]),
    (
        "FORWARD",
        &[
            "",
            r#"forward { "X-Plan": user.plan }"#,
            r#"forward { "X-Full": not (limited in (permissions_of(user.role) ?? [])) }"#,
        ],
    ),
    ("SPARE", &["", r#"surface spare: api_key { from header "X-Key"; prefix "k_"; forward { "X-Admin": "yes" } }"#]),
    (
        "LINES",
        &["allow user", "allow user and agent", "allow agent and user", "allow anyone", "allow user; allow anyone"],
    ),
    (
        "STATEMENTS",
        &[
            "reply 204",
            "let held = user.role else forbidden; reply { role: held }",
            "reply { role: user.role ?? member }",
            "reply { full: not (limited in caller.permissions) }",
            "require false else forbidden with user.plan; reply 204",
        ],
    ),
];

/// A policy that signs tokens for both generated policies. Its `role` claim is a plain string, so
/// it can name a role that one of them does not declare.
const ISSUER: &str = r#"gate 1
policy p
secret signing_key = env "KEY"
surface user: jwt { from bearer; algorithm HS256; key signing_key; claims { kind = "user", sub: string, role: string? } }
surface agent: jwt { from header "X-Agent"; algorithm HS256; key signing_key; claims { kind = "agent", sub: string } }
"#;

pub(super) fn run(input: &mut FuzzInput<'_>) {
    let first = PARTS.map(|(_, choices)| input.pick(choices));
    let (mut second, changed) = (first, input.below(PARTS.len()));
    second[changed] = input.pick(PARTS[changed].1);
    // The checker rejects a few combinations, such as `else` after a value that is never `none`.
    let (Some(first), Some(second)) = (compile(first), compile(second)) else { return };
    for (old, new) in [(&first, &second), (&second, &first)] {
        if !Diff::between(old, new).may_widen() {
            let widening = find_widening(old, new);
            assert!(
                widening.is_none(),
                "{} was missed from\n{}to\n{}with {widening:?}",
                PARTS[changed].0,
                old.text(),
                new.text()
            );
        }
    }
}

fn compile(parts: [&str; PARTS.len()]) -> Option<Policy> {
    let filled =
        PARTS.iter().zip(parts).fold(TEMPLATE.to_owned(), |text, ((marker, _), part)| text.replace(marker, part));
    Policy::parse(filled).ok()
}

/// Describes a way in which `new` allows or reveals more than `old`, if there is one.
fn find_widening(old: &Policy, new: &Policy) -> Option<String> {
    // Identity headers are stripped from incoming requests. A client could spoof one that the new
    // policy no longer lists.
    if let Some(header) = old.identity_headers().into_iter().find(|it| !new.identity_headers().contains(it)) {
        return Some(format!("a client's own `{header}`"));
    }
    let (before, after) = (Harness::new(old), Harness::new(new));
    calls().into_iter().find_map(|call| {
        let (was, is) = (before.send(&call), after.send(&call));
        exposes_more(&was, &is).then(|| format!("{call:?}: {was:?} becomes {is:?}"))
    })
}

/// Requests to both endpoints, with every combination of user and agent tokens.
fn calls() -> Vec<Call> {
    let issuer = Harness::new(&Policy::parse(ISSUER).unwrap());
    let sign = |surface, claims| text(&issuer.step("issue", surface, claims)["token"]);
    let agent = sign("agent", json!({ "sub": "a" }));
    let users =
        [json!("member"), json!("guest"), Json::Null].map(|role| sign("user", json!({ "sub": "u", "role": role })));
    let each = ["/route", "/flow"].into_iter().flat_map(|path| {
        let bare = Call::new("GET", path);
        users.clone().map(|token| bare.clone().bearer(&token)).into_iter().chain([bare])
    });
    each.flat_map(|call| [call.clone().header("x-agent", &agent), call]).collect()
}

/// Whether the new decision, `is`, allows or reveals anything that the old decision, `was`, did
/// not.
fn exposes_more(was: &Answer, is: &Answer) -> bool {
    if !is.passed() {
        let details = |answer: &Answer| answer.body["error"]["details"].clone();
        return !details(is).is_null() && details(is) != details(was);
    }
    let grants = |answer: &Answer| -> Vec<Json> {
        ["roles", "permissions"].iter().filter_map(|kind| answer.body[kind].as_array()).flatten().cloned().collect()
    };
    let outputs = |answer: &Answer| {
        let mut headers = answer.headers.clone();
        ["x-auth-roles", "x-auth-permissions"].into_iter().for_each(|name| drop(headers.remove(name)));
        (headers, (answer.reason == "replied").then(|| answer.body.clone()))
    };
    !was.passed() || outputs(was) != outputs(is) || grants(is).iter().any(|grant| !grants(was).contains(grant))
}
