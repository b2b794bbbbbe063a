//! Reads JSON for the oracles without losing duplicate member names.
//!
//! `serde_json::Value` silently keeps the last duplicate. The product must reject duplicates,
//! because another parser might keep the first, so the oracles have to be able to see them.

use std::fmt;

use data_encoding::BASE64URL_NOPAD;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

/// A JSON object's members in the order written, with their values still unparsed.
pub(crate) struct Members(Vec<(String, Box<RawValue>)>);

impl Members {
    /// Parses `bytes`, which must be exactly one JSON object in UTF-8.
    pub(crate) fn read(bytes: &[u8]) -> Option<Self> {
        let mut parser = serde_json::Deserializer::from_str(str::from_utf8(bytes).ok()?);
        let members = parser.deserialize_map(Self(Vec::new())).ok()?;
        parser.end().ok().map(|()| members)
    }

    /// Parses a base64url segment of a JWS.
    pub(crate) fn decode(segment: &str) -> Option<Self> {
        Self::read(&BASE64URL_NOPAD.decode(segment.as_bytes()).ok()?)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| &**name)
    }

    pub(crate) fn repeats_a_name(&self) -> bool {
        self.names().any(|name| self.names().filter(|other| *other == name).count() > 1)
    }

    /// Looks up each name, giving `None` in its position if the member is absent. The whole result
    /// is `None` if one of these names is duplicated or its value is not [`unambiguous`].
    pub(crate) fn values<const N: usize>(&self, names: [&str; N]) -> Option<[Option<Json>; N]> {
        let values = names.iter().map(|name| match self.0.iter().filter(|it| it.0 == *name).collect::<Vec<_>>()[..] {
            [] => Some(None),
            [(_, raw)] => unambiguous(raw.get().as_bytes()).map(Some),
            _ => None,
        });
        values.collect::<Option<Vec<_>>>()?.try_into().ok()
    }
}

impl<'de> Visitor<'de> for Members {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut access: A) -> Result<Self, A::Error> {
        while let Some(member) = access.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Parses JSON, and returns `None` if an object at any depth has a duplicate member name.
pub(crate) fn unambiguous(bytes: &[u8]) -> Option<Json> {
    fn repeats(text: &[u8]) -> bool {
        let within = |raw: &RawValue| repeats(raw.get().as_bytes());
        match Members::read(text) {
            Some(members) => members.repeats_a_name() || members.0.iter().any(|(_, raw)| within(raw)),
            None => serde_json::from_slice::<Vec<&RawValue>>(text).is_ok_and(|items| items.into_iter().any(within)),
        }
    }
    serde_json::from_slice(bytes).ok().filter(|_| !repeats(bytes))
}

/// Treats a `null` member as absent.
pub(crate) fn present(value: Option<Json>) -> Option<Json> {
    value.filter(|value| !value.is_null())
}
