//! Writes a policy's declared claims into the payload of a new token, each at its JSON path.

use wicketgate_engine::plugin::{Field, Type};
use wicketgate_engine::{Text, Value};

use crate::support::values::set_at_path;

/// Adds the declared claims to a payload being written. `values` holds them by name.
pub(crate) fn write_claims(payload: &mut Vec<(Text, Value)>, claims: &[Field], values: &Value) {
    for claim in claims {
        let fixed = claim.default.as_ref().filter(|_| claim.fixed).map(Value::from);
        let value = fixed.unwrap_or_else(|| values.get(&claim.name).clone());
        if !matches!(value, Value::None) {
            set_at_path(payload, claim.json_path(), as_claim(&value, &claim.ty));
        }
    }
}

/// Converts a value to its JSON form in a token.
fn as_claim(value: &Value, ty: &Type) -> Value {
    match (value, ty.required()) {
        // RFC 7519 section 2: a time is a number of seconds.
        (Value::Time(time), _) => Value::Int(time.seconds()),
        (Value::List(items), Type::List(item)) if !matches!(**item, Type::Json) => {
            Value::list(items.iter().map(|value| as_claim(value, item)))
        }
        (Value::Object(_), Type::Object(fields)) => {
            let mut members = Vec::new();
            write_claims(&mut members, fields, value);
            Value::object(members)
        }
        _ => value.clone(),
    }
}
