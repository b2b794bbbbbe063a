//! Choices that write a flow of expressions and statements, nearly always well typed, in an untidy layout.
//!
//! Formatting keeps its meaning. If the checker accepts it, a plain interpreter that checks each operand's type finds no
//! type error, and the engine gives the same reply.

mod generator;
mod interpreter;
mod operations;
mod stop;
mod value;

use serde_json::{Value as Json, json};
use wicketgate_dsl::checked::Flow;

use self::interpreter::Interpreter;
use self::stop::Stop;
use crate::Reach;
use crate::dice::Dice;
use crate::policy_text::read_and_format;
use crate::rig::{Answer, Call, Rig};

/// Runs the target.
pub fn run(input: &[u8]) -> Reach {
    let mut dice = Dice::new(input);
    let requests = dice.several(3, 3, request);
    let source = generator::policy(&mut dice);
    let Ok(policy) = read_and_format(source.as_bytes()) else { return Reach::Refused };
    let (rig, checked) = (Rig::new(&policy), policy.checked());
    let Some(Flow { body: Some(fields), block }) = &checked.endpoints[0].flow else { panic!("{source}") };
    for (query, body) in requests {
        let target = query.map_or("/f/p".to_owned(), |query| format!("/f/p?q={query}"));
        let Answer { status, error, body: reply, detail, .. } = rig.send(&Call::new("POST", &target).json(&body));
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
            Err(Stop::Overflow) => assert_eq!(status, 500, "{case}"),
            Err(Stop::WrongType(what)) => panic!("the checker let through {what} in {case}"),
            Ok(_) => panic!("the checker let through a path with no reply in {case}"),
        }
    }
    Reach::Accepted
}

/// A query and a body that fits [`generator::BODY`].
fn request(dice: &mut Dice<'_>) -> (Option<&'static str>, Json) {
    let texts = ["a", "b", "", "É", "YQ", "[1]", "null", "https://A.example:443/x"];
    let anything =
        [json!(null), json!(1), json!("a"), json!(true), json!(["a"]), json!([1, null]), json!({ "k": "a" })];
    let mut body = json!({
        "n": dice.pick(&[0, 1, -7, i64::MAX, i64::MIN]),
        "s": dice.pick(&texts),
        "maybe_n": dice.pick(&[None, Some(1)]),
        "maybe_s": dice.pick(&[None, Some("a"), Some("YQ")]),
        "maybe_b": dice.pick(&[None, Some(true), Some(false)]),
        "texts": dice.subset(&texts[..3]),
        "maybe_texts": dice.pick(&[None, Some(["b"])]),
        "mode": dice.pick(&["a", "b"]),
        "pair": dice.pick(&[json!(null), json!({ "k": "a" }), json!({ "k": "b", "v": 2 })]),
    });
    if let Some(position) = dice.below(anything.len() + 1).checked_sub(1) {
        body["any"] = anything[position].clone();
    }
    (dice.pick(&[None, Some("a"), Some("b")]), body)
}
