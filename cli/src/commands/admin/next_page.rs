//! Tells the operator when a `list` step has more records than the page that was printed.

use wicketgate_engine::plugin::StepSpec;
use wicketgate_engine::{Engine, Value};

use crate::console::{self, printable, shell_quote};

/// Says on standard error how to get the page after `page`, if there is one.
pub(super) async fn hint(engine: &Engine, step: &StepSpec, target: &str, arguments: &Value, page: &Value) {
    let is_paged = step.verb == "list" && step.parameters.iter().any(|parameter| parameter.name == "after");
    let Some(last) = page.items().last().and_then(|record| record.get("id").as_str()).filter(|_| is_paged) else {
        return;
    };
    let filters = arguments.members().iter().filter(|(name, _)| !matches!(&**name, "after" | "limit"));
    let filters = filters.map(|(name, value)| (&**name, value.clone()));
    let next = Value::object(filters.chain([("after", last.into()), ("limit", Value::Int(1))]));
    let lead = match engine.run_step(step.verb, target, &next).await {
        Ok(rest) if rest.items().is_empty() => return,
        Ok(_) => "There are more records",
        Err(_) => "There may be more records",
    };
    console::note(format_args!(
        "{lead}. For the next page, run this again with after={}",
        printable(&shell_quote(last))
    ));
}
