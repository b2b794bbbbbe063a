//! The run-time values of the `programs` oracle, with their JSON conversions, casts and equality.
//! They are deliberately separate from the engine's values.

use jiff::Timestamp;
use serde_json::{Value as Json, json};
use wicketgate_dsl::{Constant, Field, Type};

#[derive(Clone, Debug)]
pub(super) enum Value {
    None,
    Null,
    Bool(bool),
    Int(i64),
    Text(String),
    /// A length of time in milliseconds.
    Duration(i64),
    /// Milliseconds since the Unix epoch.
    Time(i64),
    List(Vec<Value>),
    Object(Vec<(String, Value)>),
}

impl Value {
    /// Whether the value is absent or JSON `null`. The language treats both as `none`.
    pub(super) fn is_none(&self) -> bool {
        matches!(self, Self::None | Self::Null)
    }

    pub(super) fn member(&self, name: &str) -> Self {
        let Self::Object(members) = self else { return Self::None };
        members.iter().find(|(key, _)| key == name).map_or(Self::None, |(_, value)| value.clone())
    }

    pub(super) fn of_constant(constant: &Constant) -> Self {
        match constant {
            Constant::None => Self::None,
            Constant::Null => Self::Null,
            Constant::Bool(flag) => Self::Bool(*flag),
            Constant::Int(number) => Self::Int(*number),
            Constant::String(text) => Self::Text(text.clone()),
            Constant::Duration(millis) => Self::Duration(*millis),
            Constant::List(items) => Self::List(items.iter().map(Self::of_constant).collect()),
            Constant::Object(members) => {
                Self::Object(members.iter().map(|(name, value)| (name.clone(), Self::of_constant(value))).collect())
            }
            other => panic!("{other:?} is never generated"),
        }
    }

    pub(super) fn of_json(json: &Json) -> Self {
        match json {
            Json::Null => Self::Null,
            Json::Bool(flag) => Self::Bool(*flag),
            // A generated flow produces fractions only by writing a duration as JSON.
            Json::Number(number) => {
                number.as_i64().map_or_else(|| Self::Duration((number.as_f64().unwrap() * 1000.0) as i64), Self::Int)
            }
            Json::String(text) => Self::Text(text.clone()),
            Json::Array(items) => Self::List(items.iter().map(Self::of_json).collect()),
            Json::Object(members) => {
                Self::Object(members.iter().map(|(name, value)| (name.clone(), Self::of_json(value))).collect())
            }
        }
    }

    pub(super) fn to_json(&self) -> Json {
        match self {
            Self::None | Self::Null => Json::Null,
            Self::Bool(flag) => json!(flag),
            Self::Int(number) => json!(number),
            Self::Text(text) => json!(text),
            Self::Duration(millis) if millis % 1000 == 0 => json!(millis / 1000),
            Self::Duration(millis) => json!(*millis as f64 / 1000.0),
            Self::Time(millis) => {
                let edge = if *millis < 0 { Timestamp::MIN } else { Timestamp::MAX };
                json!(format!("{:.3}", Timestamp::from_millisecond(*millis).unwrap_or(edge)))
            }
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            Self::Object(members) => {
                let present = members.iter().filter(|(_, value)| !matches!(value, Self::None));
                present.map(|(name, value)| (name.clone(), value.to_json())).collect()
            }
        }
    }

    /// Implements the `as` operator. Returns `None` if the value does not have that type.
    pub(super) fn cast(self, ty: &Type) -> Option<Self> {
        match (ty, self) {
            (Type::Json, value) => Some(value),
            (Type::Optional(_), Self::None | Self::Null) => Some(Self::None),
            (Type::Optional(inner), value) => value.cast(inner),
            (Type::Bool, value @ Self::Bool(_)) | (Type::Int, value @ Self::Int(_)) => Some(value),
            (Type::String, value @ Self::Text(_)) => Some(value),
            (Type::OneOf(choices), Self::Text(text)) => choices.contains(&text).then_some(Self::Text(text)),
            (Type::List(item), Self::List(items)) => {
                items.into_iter().map(|value| value.cast(item)).collect::<Option<_>>().map(Self::List)
            }
            (Type::Object(fields), value @ Self::Object(_)) => value.cast_fields(fields),
            _ => None,
        }
    }

    /// Casts an object to the declared fields, dropping any other members.
    pub(super) fn cast_fields(&self, fields: &[Field]) -> Option<Self> {
        let members = fields.iter().map(|field| Some((field.name.clone(), self.member(&field.name).cast(&field.ty)?)));
        members.collect::<Option<_>>().map(Self::Object)
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Int(a), Self::Int(b)) | (Self::Duration(a), Self::Duration(b)) | (Self::Time(a), Self::Time(b)) => {
                a == b
            }
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::List(a), Self::List(b)) => a == b,
            (Self::Object(a), Self::Object(b)) => {
                a.iter().chain(b).all(|(name, _)| self.member(name) == other.member(name))
            }
            _ => self.is_none() && other.is_none(),
        }
    }
}

impl<T: Into<String>> From<Option<T>> for Value {
    fn from(text: Option<T>) -> Self {
        text.map_or(Self::None, |text| Self::Text(text.into()))
    }
}
