//! Parses a flow's request body, as JSON or as a form, into an untyped value. `flow` then validates
//! that value against the declared fields.

use std::collections::BTreeMap;

use http::header::CONTENT_TYPE;
use wicketgate_dsl::{Field, Type};

use crate::plugin::Failure;
use crate::request::{Request, decodes_to_utf8};
use crate::value::{ValidationError, Value};

const FORM: &str = "application/x-www-form-urlencoded";

fn invalid_body(path: &str, message: impl Into<String>) -> Failure {
    Failure::invalid_input(vec![ValidationError::new(path, message)])
}

/// Parses the body as a JSON object or as a form. `curl -d` labels JSON as a form, so a body that
/// starts with `{` is read as JSON whatever its content type.
pub(super) fn parse(request: &Request<'_>, fields: &[Field]) -> Result<Value, Failure> {
    let body = request.body.unwrap_or_default().trim_ascii();
    let is_form = request
        .header(CONTENT_TYPE)?
        .and_then(|it| it.get(..FORM.len()))
        .is_some_and(|it| it.eq_ignore_ascii_case(FORM));
    if body.is_empty() || (is_form && !body.starts_with(b"{")) {
        return parse_form(body, fields);
    }
    match serde_json::from_slice(body) {
        Ok(object @ Value::Object(_)) => Ok(object),
        Err(error) if error.is_data() => Err(invalid_body("", "must not repeat a name")),
        Err(_) if !body.starts_with(b"{") && body.contains(&b'=') => {
            Err(invalid_body("", format!("must be a JSON object, or be sent as {FORM}")))
        }
        _ => Err(invalid_body("", "must be a JSON object")),
    }
}

/// Parses a form. A form holds only text, so each value is converted by its field's declared type.
fn parse_form(body: &[u8], fields: &[Field]) -> Result<Value, Failure> {
    if !decodes_to_utf8(body) {
        return Err(invalid_body("", "must be UTF-8"));
    }
    let mut sent: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (name, text) in url::form_urlencoded::parse(body) {
        sent.entry(name).or_default().push(text);
    }
    let mut members = Vec::new();
    for field in fields {
        let [name] = field.json_path() else { continue };
        let Some(texts) = sent.get(name.as_str()) else { continue };
        let value = match (field.ty.required(), texts.as_slice()) {
            (Type::List(item), _) if texts.iter().all(|text| convert_form_value(text, item).is_none()) => continue,
            // Scopes are sent as one space-separated string (RFC 6749 section 3.3).
            (Type::List(item), _) if matches!(**item, Type::Scope | Type::Permission) => {
                Value::list(texts.iter().flat_map(|text| text.split_ascii_whitespace()))
            }
            (Type::List(item), _) => {
                Value::list(texts.iter().map(|text| convert_form_value(text, item)).filter(|it| !it.is_none()))
            }
            (ty, [text]) => convert_form_value(text, ty),
            // Parsers disagree on which of two values counts, and RFC 6749 section 3.2 forbids
            // repeats.
            _ => return Err(invalid_body(name, "must not be repeated")),
        };
        members.push((name.as_str(), value));
    }
    Ok(Value::object(members))
}

/// Converts one form value to `ty`. Text that does not convert is left for validation to report.
fn convert_form_value(text: &str, ty: &Type) -> Value {
    match (ty.required(), text) {
        (Type::String | Type::Secret, _) => text.into(),
        // A browser sends an input that was left blank as an empty string.
        (_, "") => Value::None,
        // A browser sends a ticked checkbox as `on`.
        (Type::Bool, "on") => true.into(),
        (Type::Int | Type::Bool | Type::Duration, _) => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
        _ => text.into(),
    }
}
