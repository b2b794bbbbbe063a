//! The `programs` target, which fuzzes the type checker and the evaluation of flows.
//!
//! **Input:** choices that generate three requests and a flow of expressions and statements. The
//! flow has untidy whitespace and, rarely, a type error.
//!
//! **Oracle:** a tree-walking interpreter that checks the type of every operand at run time.
//!
//! **Property:** formatting preserves the flow's meaning. If the checker accepts the flow, the
//! oracle meets no type error, and the engine gives the same reply as the oracle.

mod generator;
mod interpreter;
mod operations;
mod stop;
mod value;

use serde_json::{Value as Json, json};
use wicketgate_dsl::checked::Flow;

use self::interpreter::Interpreter;
use self::stop::Stop;
use crate::Acceptance;
use crate::harness::{Answer, Call, Harness};
use crate::input::FuzzInput;
use crate::policy_text::parse_and_check_format;

/// Runs the target.
pub fn run(input: &[u8]) -> Acceptance {
    let mut input = FuzzInput::new(input);
    let requests = input.several(3, 3, request);
    let source = generator::policy(&mut input);
    let Ok(policy) = parse_and_check_format(source.as_bytes()) else { return Acceptance::Rejected };
    let (harness, checked) = (Harness::new(&policy), policy.checked());
    let Some(Flow { body: Some(fields), block }) = &checked.endpoints[0].flow else { panic!("{source}") };
    for (query, body) in requests {
        let target = query.map_or("/f/p".to_owned(), |query| format!("/f/p?q={query}"));
        let Answer { status, error, body: reply, detail, .. } = harness.send(&Call::new("POST", &target).json(&body));
        let case = format!("{source}\nwith {target} and {body}, which gave {status} {reply} {detail:?}");
        match Interpreter::new(query, &body, fields).block(block) {
            Err(Stop::Reply(expected)) => assert_eq!((status, reply), (200, expected), "{case}"),
            Err(Stop::Fail(id, details)) => {
                assert_eq!(
                    (error.as_ref(), &reply["error"]["details"]),
                    (Some(&checked.errors[id].code), &details),
                    "{case}"
                );
            }
            Err(Stop::Overflow) => assert_eq!((status, error.as_deref()), (400, Some("bad_request")), "{case}"),
            Err(Stop::WrongType(what)) => panic!("the checker let through {what} in {case}"),
            Ok(_) => panic!("the checker let through a path with no reply in {case}"),
        }
    }
    Acceptance::Accepted
}

/// Generates a value for the query parameter `q`, and a body that matches the generated flow's
/// `body` declaration.
fn request(input: &mut FuzzInput<'_>) -> (Option<&'static str>, Json) {
    let texts = ["a", "b", "", "É", "YQ", "[1]", "null", "https://A.example:443/x"];
    let anything =
        [json!(null), json!(1), json!("a"), json!(true), json!(["a"]), json!([1, null]), json!({ "k": "a" })];
    let mut body = json!({
        "n": input.pick(&[0, 1, -7, i64::MAX, i64::MIN]),
        "s": input.pick(&texts),
        "maybe_n": input.pick(&[None, Some(1)]),
        "maybe_s": input.pick(&[None, Some("a"), Some("YQ")]),
        "maybe_b": input.pick(&[None, Some(true), Some(false)]),
        "texts": input.subset(&texts[..3]),
        "maybe_texts": input.pick(&[None, Some(["b"])]),
        "mode": input.pick(&["a", "b"]),
        "pair": input.pick(&[json!(null), json!({ "k": "a" }), json!({ "k": "b", "v": 2 })]),
    });
    if let Some(position) = input.below(anything.len() + 1).checked_sub(1) {
        body["any"] = anything[position].clone();
    }
    (input.pick(&[None, Some("a"), Some("b")]), body)
}
