//! Converts values to and from JSON. Serialization prints a secret as `[secret]`, so a value is
//! safe to log. Only `reveal_json` writes secrets out.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::ser::{Serialize, Serializer};
use smallvec::SmallVec;

use super::{Text, Value};

impl Value {
    /// Compact JSON with secrets in plain text. Use it to give a credential to its owner, and never
    /// for a log.
    pub fn reveal_json(&self) -> String {
        serde_json::to_string(&Revealed(self)).unwrap_or_default()
    }

    /// Whether the value is a secret or contains one at any depth.
    pub(crate) fn holds_secret(&self) -> bool {
        matches!(self, Self::Secret(_))
            || self.items().iter().chain(self.members().iter().map(|(_, value)| value)).any(Self::holds_secret)
    }

    /// The same value with its secrets as plain text.
    pub(crate) fn revealed(&self) -> Self {
        match self {
            Self::Secret(secret) => secret.expose().into(),
            Self::List(items) => Self::list(items.iter().map(Self::revealed)),
            Self::Object(members) => Self::object(members.iter().map(|(name, value)| (name.clone(), value.revealed()))),
            other => other.clone(),
        }
    }

    /// Serializes the value. A duration becomes seconds, and a member that is `none` is omitted.
    fn write<S: Serializer>(&self, reveal: bool, serializer: S) -> Result<S::Ok, S::Error> {
        let nested = |value| Nested { value, reveal };
        match self {
            Self::None | Self::Null => serializer.serialize_unit(),
            Self::Bool(flag) => serializer.serialize_bool(*flag),
            Self::Int(number) => serializer.serialize_i64(*number),
            Self::Float(number) => serializer.serialize_f64(*number),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Secret(secret) if reveal => serializer.serialize_str(secret.expose()),
            Self::Secret(_) => serializer.serialize_str("[secret]"),
            Self::Time(time) => serializer.collect_str(time),
            Self::Duration(millis) if millis % 1000 == 0 => serializer.serialize_i64(millis / 1000),
            Self::Duration(millis) => serializer.serialize_f64(*millis as f64 / 1000.0),
            Self::List(items) => serializer.collect_seq(items.iter().map(nested)),
            Self::Object(members) => {
                let present = members.iter().filter(|(_, value)| !matches!(value, Self::None));
                serializer.collect_map(present.map(|(name, value)| (&**name, nested(value))))
            }
        }
    }
}

/// Passes the choice to reveal secrets down to the items of a list or an object.
struct Nested<'a> {
    value: &'a Value,
    reveal: bool,
}

impl Serialize for Nested<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.value.write(self.reveal, serializer)
    }
}

/// Serializes a value with its secrets in plain text.
struct Revealed<'a>(&'a Value);

impl Serialize for Revealed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.write(true, serializer)
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.write(false, serializer)
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyJson)
    }
}

/// Deserializes any JSON into a [`Value`].
struct AnyJson;

impl<'de> Visitor<'de> for AnyJson {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Bool(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Int(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(number.try_into().map_or(Value::Float(number as f64), Value::Int))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(Value::Float(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = SmallVec::<[Value; 8]>::new();
        while let Some(item) = access.next_element()? {
            items.push(item);
        }
        // A slice's iterator has a trusted length, so the list is allocated once.
        Ok(Value::List(items.iter_mut().map(std::mem::take).collect()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut members: Vec<(Text, Value)> = Vec::new();
        while let Some((name, value)) = access.next_entry::<Value, Value>()? {
            members.push((name.expose_as_text().unwrap_or_default(), value));
        }
        // Reject duplicate names. Parsers disagree on which of the two counts, so a backend could
        // read another value than the one that the policy checked.
        let mut names: SmallVec<[&str; 16]> = members.iter().map(|(name, _)| &**name).collect();
        names.sort_unstable();
        if names.iter().zip(names.iter().skip(1)).any(|(a, b)| a == b) {
            return Err(de::Error::custom("an object has two members with one name"));
        }
        drop(names);
        Ok(Value::Object(members.into()))
    }
}
