//! A flow's body as an untyped value.

use std::collections::BTreeMap;

use http::header::CONTENT_TYPE;
use wicketgate_dsl::{Field, Type};

use crate::plugin::Failure;
use crate::request::{Request, decodes_to_utf8};
use crate::value::{Misfit, Value};

const FORM: &str = "application/x-www-form-urlencoded";

fn unfit(path: &str, message: impl Into<String>) -> Failure {
    Failure::misfits(vec![Misfit::new(path, message)])
}

/// JSON, or a form. `curl -d` labels JSON as a form, so the first byte decides.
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
        Err(error) if error.is_data() => Err(unfit("", "must not repeat a name")),
        Err(_) if !body.starts_with(b"{") && body.contains(&b'=') => {
            Err(unfit("", format!("must be a JSON object, or be sent as {FORM}")))
        }
        _ => Err(unfit("", "must be a JSON object")),
    }
}

/// A form has only text, so it is read by its fields' types.
fn parse_form(body: &[u8], fields: &[Field]) -> Result<Value, Failure> {
    if !decodes_to_utf8(body) {
        return Err(unfit("", "must be UTF-8"));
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
            (Type::List(item), _) if texts.iter().all(|text| read(text, item).is_none()) => continue,
            // RFC 6749 section 3.3.
            (Type::List(item), _) if matches!(**item, Type::Scope | Type::Permission) => {
                Value::list(texts.iter().flat_map(|text| text.split_ascii_whitespace()))
            }
            (Type::List(item), _) => Value::list(texts.iter().map(|text| read(text, item)).filter(|it| !it.is_none())),
            (ty, [text]) => read(text, ty),
            _ => return Err(unfit(name, "must not be repeated")),
        };
        members.push((name.as_str(), value));
    }
    Ok(Value::object(members))
}

fn read(text: &str, ty: &Type) -> Value {
    match (ty.required(), text) {
        (Type::String | Type::Secret, _) => text.into(),
        // An input that was left blank.
        (_, "") => Value::None,
        // A ticked checkbox.
        (Type::Bool, "on") => true.into(),
        (Type::Int | Type::Bool | Type::Duration, _) => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
        _ => text.into(),
    }
}
