//! Reads the wanted members of a JWT's payload in one pass, building nothing for the rest.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use wicketgate_engine::Value;

/// On the heap, since one allocation costs less than moving them all from step to step.
pub(super) type Members = Vec<Value>;

/// One value for each name, `none` where it is absent. Gives nothing unless the payload is a JSON object in which no
/// wanted member is repeated.
pub(super) fn read(payload: &[u8], names: &[Box<str>]) -> Option<Members> {
    let mut parser = serde_json::Deserializer::from_str(str::from_utf8(payload).ok()?);
    let mut members: Members = names.iter().map(|_| Value::None).collect();
    parser.deserialize_map(Wanted { names, members: &mut members }).ok()?;
    parser.end().ok().map(|()| members)
}

struct Wanted<'a> {
    names: &'a [Box<str>],
    members: &'a mut [Value],
}

impl<'de> Visitor<'de> for Wanted<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<(), A::Error> {
        while let Some(position) = access.next_key_seed(Position(self.names))? {
            match position.and_then(|position| self.members.get_mut(position)) {
                Some(member @ Value::None) => *member = access.next_value()?,
                Some(_) => return Err(de::Error::custom("a claim is repeated")),
                None => drop(access.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }
}

struct Position<'a>(&'a [Box<str>]);

impl<'de> DeserializeSeed<'de> for Position<'_> {
    type Value = Option<usize>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl Visitor<'_> for Position<'_> {
    type Value = Option<usize>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        // Most claims have three letters, so the length alone would leave a call to `memcmp` for each.
        let ends = |name: &str| (name.bytes().next(), name.bytes().next_back());
        Ok(self.0.iter().position(|wanted| ends(wanted) == ends(name) && **wanted == *name))
    }
}
