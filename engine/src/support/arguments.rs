//! Validates the arguments that a flow passes to a step. Their values often come from the client.

use wicketgate_engine::Value;
use wicketgate_engine::plugin::Failure;

const MAX_IDENTIFIER_BYTES: usize = 320;

/// An optional argument that is a record's id or name. It is stored and logged, so it must be short
/// and on one line.
pub(crate) fn identifier<'a>(arguments: &'a Value, name: &str) -> Result<Option<&'a str>, Failure> {
    match arguments.get(name).as_str() {
        Some(text) if text.is_empty() || text.len() > MAX_IDENTIFIER_BYTES || text.contains(char::is_control) => {
            Err(Failure::bad_argument(
                name,
                format!("must be 1 to {MAX_IDENTIFIER_BYTES} bytes, with no control character"),
            ))
        }
        other => Ok(other),
    }
}

/// Like [`identifier`], for an argument that must be given.
pub(crate) fn required_identifier<'a>(arguments: &'a Value, name: &str) -> Result<&'a str, Failure> {
    identifier(arguments, name)?.ok_or_else(|| Failure::bad_argument(name, "is required"))
}

/// The strings of an argument that is a list.
pub(crate) fn strings(list: &Value) -> Vec<String> {
    list.items().iter().filter_map(Value::as_str).map(str::to_owned).collect()
}
