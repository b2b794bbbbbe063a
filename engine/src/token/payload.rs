//! Extracts the claims that [`ClaimRules`](super::ClaimRules) needs from a JWT's payload. It makes
//! one pass over the JSON, and allocates nothing for other claims.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use wicketgate_engine::Value;

/// The extracted values, in the order of the names asked for. A `Vec` is used because one
/// allocation costs less than moving an array from function to function.
pub(super) type Members = Vec<Value>;

/// Returns one value for each name, with `none` for an absent claim. Returns `None` if the payload
/// is not a JSON object or repeats a wanted claim, since parsers disagree on which duplicate wins
/// (RFC 7519 section 4).
pub(super) fn read(payload: &[u8], names: &[Box<str>]) -> Option<Members> {
    let mut parser = serde_json::Deserializer::from_str(str::from_utf8(payload).ok()?);
    let mut members: Members = names.iter().map(|_| Value::None).collect();
    parser.deserialize_map(ClaimsVisitor { names, members: &mut members }).ok()?;
    parser.end().ok().map(|()| members)
}

/// Visits the payload and stores the value of each wanted claim.
struct ClaimsVisitor<'a> {
    names: &'a [Box<str>],
    members: &'a mut [Value],
}

impl<'de> Visitor<'de> for ClaimsVisitor<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<(), A::Error> {
        while let Some(position) = access.next_key_seed(NameIndex(self.names))? {
            match position.and_then(|position| self.members.get_mut(position)) {
                Some(member @ Value::None) => *member = access.next_value()?,
                Some(_) => return Err(de::Error::custom("a claim is repeated")),
                None => drop(access.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }
}

/// Deserializes a claim's name as its index among the wanted names, without allocating.
struct NameIndex<'a>(&'a [Box<str>]);

impl<'de> DeserializeSeed<'de> for NameIndex<'_> {
    type Value = Option<usize>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for NameIndex<'_> {
    type Value = Option<usize>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        // Most claim names have three letters, so their lengths rarely differ. Comparing the first
        // and last bytes avoids most calls to `memcmp`.
        let ends = |name: &str| (name.bytes().next(), name.bytes().next_back());
        Ok(self.0.iter().position(|wanted| ends(wanted) == ends(name) && **wanted == *name))
    }
}
