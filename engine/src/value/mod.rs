//! [`Value`], the run-time value of the policy language. Expressions evaluate to values, and kinds
//! receive and return them as the arguments and results of steps. This is the engine's lowest
//! layer.

mod constant;
mod grant_fields;
mod grants;
mod json;
mod secret;
mod text;
mod time;
mod validation;

use std::sync::Arc;

pub(crate) use constant::without_settings;
pub(crate) use grant_fields::GrantFields;
pub(crate) use grants::GrantSet;
pub use grants::GrantTable;
pub use secret::Secret;
pub use text::Text;
pub use time::Time;
pub use validation::DataOrigin;
pub(crate) use validation::{ValidationError, Validator, has_type};

/// A value of the policy language. Cloning is cheap, and neither `Debug` nor `Serialize` shows a
/// secret.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Value {
    /// No value. As a member of an object it is left out of JSON.
    #[default]
    None,
    /// JSON's `null`.
    Null,
    /// A `bool`.
    Bool(bool),
    /// An `int`.
    Int(i64),
    /// A JSON number that is not an `int`.
    Float(f64),
    /// A string, email, role, scope or permission.
    Text(Text),
    /// A secret, or a credential just issued.
    Secret(Secret),
    /// A `time`.
    Time(Time),
    /// A `duration`, in milliseconds.
    Duration(i64),
    /// A list.
    List(Arc<[Value]>),
    /// An object, with its members in order.
    Object(Arc<[(Text, Value)]>),
}

/// A `none` that can be returned by reference.
pub(crate) static NONE: Value = Value::None;

impl Value {
    /// Creates a secret, which `Debug` and `Serialize` do not print.
    pub fn secret(text: impl Into<String>) -> Self {
        Self::Secret(Secret::new(text.into()))
    }

    /// Creates a list.
    pub fn list<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }

    /// Creates an object whose members are in the given order.
    pub fn object<K: Into<Text>>(members: impl IntoIterator<Item = (K, Value)>) -> Self {
        Self::Object(members.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }

    /// Whether this is `none` or `null`.
    pub fn is_none(&self) -> bool {
        matches!(self, Self::None | Self::Null)
    }

    /// The text of a string or a secret.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Secret(secret) => Some(secret.expose()),
            _ => None,
        }
    }

    /// The number, if this is an `int`.
    pub fn as_int(&self) -> Option<i64> {
        if let Self::Int(number) = self { Some(*number) } else { None }
    }

    /// The instant, if this is a `time`.
    pub fn as_time(&self) -> Option<Time> {
        if let Self::Time(time) = self { Some(*time) } else { None }
    }

    /// The number of milliseconds, if this is a `duration`.
    pub fn as_millis(&self) -> Option<i64> {
        if let Self::Duration(millis) = self { Some(*millis) } else { None }
    }

    /// Whether this is `true`.
    pub fn is_true(&self) -> bool {
        matches!(self, Self::Bool(true))
    }

    /// The items of a list. The slice is empty for any other value.
    pub fn items(&self) -> &[Value] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// The members of an object. The slice is empty for any other value.
    pub fn members(&self) -> &[(Text, Value)] {
        if let Self::Object(members) = self { members } else { &[] }
    }

    /// A member of an object, or `none`.
    pub fn get(&self, name: &str) -> &Value {
        self.members().iter().find(|(key, _)| **key == *name).map_or(&NONE, |(_, value)| value)
    }

    /// The value that `path` leads to through nested objects, or `none`.
    pub fn at(&self, path: &[String]) -> &Value {
        path.iter().fold(self, |value, name| value.get(name))
    }

    /// The strings in a list option, each split at commas and spaces. This lets one environment
    /// variable supply several items.
    pub fn listed(&self) -> impl Iterator<Item = &str> {
        let items = self.items().iter().filter_map(Self::as_str).flat_map(|item| item.split([',', ' ']));
        items.filter(|item| !item.is_empty())
    }

    /// Roughly how many bytes the value takes when it is serialized.
    pub(crate) fn approximate_size(&self) -> usize {
        let items = self.items().iter().map(Self::approximate_size);
        let members = self.members().iter().map(|(name, value)| name.len() + value.approximate_size());
        items.chain(members).fold(1 + self.as_str().map_or(0, str::len), usize::saturating_add)
    }

    /// A scalar as it reads inside a string, or `None` for any other value. A secret is revealed.
    pub fn expose_as_text(&self) -> Option<Text> {
        Some(match self {
            Self::Text(text) => text.clone(),
            Self::Secret(secret) => secret.expose().into(),
            Self::Bool(flag) => flag.to_string().into(),
            Self::Int(number) => number.to_string().into(),
            Self::Float(number) => number.to_string().into(),
            Self::Time(time) => time.to_string().into(),
            Self::Duration(millis) if millis % 1000 == 0 => (millis / 1000).to_string().into(),
            Self::Duration(millis) => (*millis as f64 / 1000.0).to_string().into(),
            Self::None | Self::Null | Self::List(_) | Self::Object(_) => return None,
        })
    }
}

/// `none` equals `null`, the order of an object's members does not matter, and a time equals its
/// ISO 8601 text. A secret is compared in constant time, so that timing does not reveal it.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::None | Self::Null, Self::None | Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Int(a), Self::Int(b)) | (Self::Duration(a), Self::Duration(b)) => a == b,
            (Self::Float(a), Self::Float(b)) => a == b,
            (Self::Time(a), Self::Time(b)) => a == b,
            (Self::Time(time), Self::Text(text)) | (Self::Text(text), Self::Time(time)) => {
                Time::parse(text) == Some(*time)
            }
            (Self::List(a), Self::List(b)) => a == b,
            (Self::Object(a), Self::Object(b)) => {
                a.iter().all(|(name, value)| value == other.get(name))
                    && b.iter().all(|(name, value)| value.is_none() || !self.get(name).is_none())
            }
            _ => match (self.as_str(), other.as_str()) {
                (Some(a), Some(b)) => constant_time_eq::constant_time_eq(a.as_bytes(), b.as_bytes()),
                _ => false,
            },
        }
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Bool(flag)
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Int(number)
    }
}

impl From<Time> for Value {
    fn from(time: Time) -> Self {
        Self::Time(time)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl From<&String> for Value {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::None, Into::into)
    }
}
