//! Reads untyped JSON as a declared type.

use wicketgate_dsl::checked::GrantKind;
use wicketgate_dsl::{Field, Type, is_email};

use super::Value;
use crate::value::{GrantTable, Time, literal};

const MAX_MISFITS: usize = 20;
/// In a client's list, over which a flow may do work for each item.
const MAX_ITEMS: usize = 1000;

/// Where the data to validate comes from, which decides how strictly it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DataOrigin {
    /// A client's request. A role, scope or permission that the policy does not declare is an error.
    Client,
    /// A token, or another service's answer. An undeclared grant is dropped where the type allows
    /// it, because the data may be older than the policy or may serve other APIs too.
    External,
    /// A stored record. It is read like external data, except that fixed fields may be missing.
    Stored,
}

/// A place where a value is not of its type. It never quotes the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Misfit {
    pub path: String,
    pub message: String,
}

impl Misfit {
    pub(crate) fn new(path: &str, message: impl Into<String>) -> Self {
        Self { path: path.to_owned(), message: message.into() }
    }

    fn under(mut self, parent: &str) -> Self {
        self.path = if self.path.is_empty() { parent.to_owned() } else { format!("{parent}.{}", self.path) };
        self
    }
}

type Fitted = Result<Value, Vec<Misfit>>;

#[derive(Clone, Copy)]
pub(crate) struct Conform<'a> {
    pub vocabulary: &'a GrantTable,
    pub origin: DataOrigin,
}

impl Conform<'_> {
    pub(crate) fn value(self, value: Value, ty: &Type) -> Fitted {
        match (ty, value) {
            (Type::Json, value) => Ok(value),
            (Type::Optional(_), Value::None | Value::Null) => Ok(Value::None),
            (Type::Optional(inner), value) if self.passes_over(&value, inner) => Ok(Value::None),
            (Type::Optional(inner), value) => self.value(value, inner),
            (_, Value::None | Value::Null) => Err(vec![Misfit::new("", "is required")]),
            (Type::List(_), Value::List(items)) if self.origin == DataOrigin::Client && items.len() > MAX_ITEMS => {
                Err(vec![Misfit::new("", format!("must have at most {MAX_ITEMS} items"))])
            }
            (Type::List(item), Value::List(items)) if items.iter().all(|value| self.is_plainly(value, item)) => {
                Ok(Value::List(items))
            }
            (Type::List(item), Value::List(items)) => self.list(items.iter().cloned(), item),
            // RFC 8693 section 4.2: `scope` is one string of names between spaces.
            (Type::List(item), Value::Text(names)) if self.origin != DataOrigin::Client => match **item {
                Type::Scope | Type::Permission => self.list(names.split_ascii_whitespace().map(Value::from), item),
                _ => self.list([Value::Text(names)].into_iter(), item),
            },
            (Type::Object(fields), object @ Value::Object(_)) => self.object(&object, fields),
            (Type::Map(_), object @ Value::Object(_)) => Ok(object),
            (_, value) if self.is_plainly(&value, ty) => Ok(value),
            (_, value) => convert(&value, ty).ok_or_else(|| vec![Misfit::new("", self.expectation(ty))]),
        }
    }

    /// An object of exactly `fields`, in their order. Other members are dropped.
    pub(crate) fn object(self, object: &Value, fields: &[Field]) -> Fitted {
        let values = gather(fields.iter().map(|field| self.field(object.at(field.json_path()).clone(), field)))?;
        Ok(Value::object(fields.iter().map(|field| field.name.as_str()).zip(values)))
    }

    pub(crate) fn field(self, value: Value, field: &Field) -> Fitted {
        let fitted = match &field.default {
            Some(_) if value.is_none() && field.fixed && self.origin != DataOrigin::Stored => {
                Err(vec![Misfit::new("", "is required")])
            }
            Some(default) if value.is_none() => Ok(literal(default)),
            Some(default) if field.fixed && value != literal(default) => {
                Err(vec![Misfit::new("", "does not have the one value allowed")])
            }
            _ => self.value(value, &field.ty),
        };
        fitted.map_err(|misfits| misfits.into_iter().map(|misfit| misfit.under(&field.json_path().join("."))).collect())
    }

    fn list(self, items: impl Iterator<Item = Value>, ty: &Type) -> Fitted {
        let kept = items.enumerate().filter(|(_, item)| !self.passes_over(item, ty));
        let fitted = kept.map(|(position, item)| {
            let under = |misfit: Misfit| misfit.under(&position.to_string());
            self.value(item, ty).map_err(|misfits| misfits.into_iter().map(under).collect())
        });
        gather(fitted).map(Value::list)
    }

    /// Whether the value is of the type as it stands.
    fn is_plainly(self, value: &Value, ty: &Type) -> bool {
        match (ty, value) {
            (Type::String, Value::Text(_))
            | (Type::Bool, Value::Bool(_))
            | (Type::Int, Value::Int(_))
            | (Type::Time, Value::Time(_))
            | (Type::Duration, Value::Duration(_)) => true,
            (Type::OneOf(choices), Value::Text(text)) => choices.iter().any(|choice| **choice == **text),
            (_, Value::Text(name)) => GrantKind::of(ty).is_some_and(|kind| self.vocabulary.find(kind, name).is_some()),
            _ => false,
        }
    }

    fn passes_over(self, value: &Value, ty: &Type) -> bool {
        self.origin != DataOrigin::Client
            && GrantKind::of(ty).is_some()
            && matches!(value, Value::Text(_))
            && !self.is_plainly(value, ty)
    }

    fn expectation(self, ty: &Type) -> String {
        match ty {
            Type::Bool => "must be true or false".to_owned(),
            Type::Int => "must be a whole number".to_owned(),
            Type::Email => "must be an email address".to_owned(),
            Type::Time => "must be an ISO 8601 time".to_owned(),
            Type::Duration => "must be a number of seconds".to_owned(),
            Type::OneOf(choices) => format!("must be one of: {}", choices.join(", ")),
            Type::Role | Type::Scope | Type::Permission => format!("must be a known {ty}"),
            Type::List(_) => "must be a list".to_owned(),
            Type::Object(_) | Type::Map(_) => "must be an object".to_owned(),
            _ => "must be a string".to_owned(),
        }
    }
}

fn gather(results: impl Iterator<Item = Fitted>) -> Result<Vec<Value>, Vec<Misfit>> {
    let (mut values, mut misfits) = (Vec::new(), Vec::new());
    for result in results {
        match result {
            Ok(value) => values.push(value),
            Err(found) => misfits.extend(found),
        }
        if misfits.len() >= MAX_MISFITS {
            misfits.truncate(MAX_MISFITS);
            break;
        }
    }
    if misfits.is_empty() { Ok(values) } else { Err(misfits) }
}

fn convert(value: &Value, ty: &Type) -> Option<Value> {
    match (ty, value) {
        (Type::Secret | Type::Credential, _) => value.as_str().map(Value::secret),
        (Type::String, Value::Secret(_)) => Some(value.clone()),
        (Type::Email, Value::Text(text)) => is_email(text).then(|| text.to_ascii_lowercase().into()),
        (Type::Time, Value::Text(text)) => Time::parse(text).map(Value::Time),
        (Type::Time, Value::Int(seconds)) => Some(Time::from_seconds(*seconds).into()),
        (Type::Duration, Value::Int(seconds)) => seconds.checked_mul(1000).map(Value::Duration),
        (Type::Duration, Value::Float(seconds)) => Some(Value::Duration((seconds * 1000.0).round() as i64)),
        _ => None,
    }
}

/// Whether `value` already has the form that expressions expect of `ty`. This converts nothing, and
/// does not check that a string is a declared grant or an email address.
pub(crate) fn has_type(value: &Value, ty: &Type) -> bool {
    match (ty, value) {
        (Type::Json, _) | (Type::Optional(_), Value::None | Value::Null) => true,
        (Type::Optional(inner), _) => has_type(value, inner),
        (Type::String | Type::Email | Type::Role | Type::Scope | Type::Permission | Type::OneOf(_), Value::Text(_))
        | (Type::String | Type::Secret | Type::Credential, Value::Secret(_))
        | (Type::Bool, Value::Bool(_))
        | (Type::Int, Value::Int(_))
        | (Type::Time, Value::Time(_))
        | (Type::Duration, Value::Duration(_))
        | (Type::Map(_), Value::Object(_)) => true,
        (Type::List(item), Value::List(items)) => items.iter().all(|value| has_type(value, item)),
        (Type::Object(fields), Value::Object(_)) => {
            fields.iter().all(|field| has_type(value.get(&field.name), &field.ty))
        }
        _ => false,
    }
}
