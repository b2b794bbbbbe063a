//! Parses the protected header of a JWS, for `token` and for DPoP proofs. A header is untrusted
//! input on the path of every new token, so it is read in one pass without building a JSON tree.

use std::borrow::Cow;
use std::fmt;

use base64_simd::URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde::de::{Deserializer, Error, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Algorithm, JoseError};

/// The most members that a header may have. The search for duplicate names is quadratic, so it
/// needs a bound.
const MAX_MEMBERS: usize = 32;

/// The encoded HS256 headers that common libraries write, each with its `typ`. Matching them as
/// text skips the parser, which would cost as much as checking the HMAC.
const COMMON_HS256_HEADERS: [(&str, Option<&str>); 3] = [
    ("eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9", Some("JWT")),
    ("eyJ0eXAiOiJKV1QiLCJhbGciOiJIUzI1NiJ9", Some("JWT")),
    ("eyJhbGciOiJIUzI1NiJ9", None),
];

/// The header members that Wicketgate uses: `alg`, `kid` and `typ`.
#[derive(Debug, PartialEq)]
pub(crate) struct Header {
    pub(crate) algorithm: Algorithm,
    pub(crate) key_id: Option<String>,
    pub(crate) token_type: Option<Cow<'static, str>>,
}

impl Header {
    /// Parses a header that is still in base64url.
    pub(super) fn from_segment(segment: &str) -> Result<Self, JoseError> {
        match COMMON_HS256_HEADERS.iter().find(|(encoded, _)| *encoded == segment) {
            Some((_, token_type)) => {
                Ok(Self { algorithm: Algorithm::HS256, key_id: None, token_type: token_type.map(Cow::Borrowed) })
            }
            None => Self::from_json(&decode(segment)?),
        }
    }

    pub(crate) fn from_json(json: &[u8]) -> Result<Self, JoseError> {
        // serde_json does not check the encoding of strings that it skips.
        let json = str::from_utf8(json).map_err(|_| JoseError::InvalidHeader)?;
        let members: HeaderMembers = serde_json::from_str(json).map_err(|_| JoseError::InvalidHeader)?;
        // RFC 7515 section 4.1.11 requires rejecting a critical extension that is not understood,
        // and none is. `b64` (RFC 7797) would change which bytes are signed.
        if members.has_extension {
            return Err(JoseError::UnsupportedExtension);
        }
        Ok(Self {
            algorithm: members.algorithm.ok_or(JoseError::UnsupportedAlgorithm)?,
            key_id: members.key_id,
            token_type: members.token_type,
        })
    }
}

/// Returns false if the header's `jwk` is an object with a duplicate member. The check reuses the
/// header parser, so that parser's other rules, such as [`MAX_MEMBERS`], apply to the `jwk` too.
pub(crate) fn has_unique_jwk_members(json: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Embedded<'a> {
        #[serde(borrow)]
        jwk: Option<&'a RawValue>,
    }
    let jwk = crate::json::object::<Embedded<'_>>(json).and_then(|header| header.jwk).map(RawValue::get);
    jwk.filter(|jwk| jwk.starts_with('{')).is_none_or(|jwk| serde_json::from_str::<HeaderMembers>(jwk).is_ok())
}

pub(crate) fn decode(segment: &str) -> Result<Vec<u8>, JoseError> {
    URL_SAFE_NO_PAD.decode_to_vec(segment).map_err(|_| JoseError::Malformed)
}

/// A JSON string, borrowed unless it has escapes.
#[derive(Deserialize, PartialEq)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

/// The header as parsed, before `alg` is required. This type is also its own serde visitor.
#[derive(Default)]
struct HeaderMembers {
    algorithm: Option<Algorithm>,
    key_id: Option<String>,
    token_type: Option<Cow<'static, str>>,
    /// Whether `crit` or `b64` is present.
    has_extension: bool,
}

impl<'de> Deserialize<'de> for HeaderMembers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for HeaderMembers {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JOSE header")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        let mut seen = Vec::new();
        while let Some(name) = map.next_key::<JsonString<'de>>()? {
            // Reject duplicate names (RFC 7515 section 4). Parsers disagree on which duplicate
            // wins, so a backend could otherwise see a different header from the one verified here.
            if seen.len() == MAX_MEMBERS || seen.contains(&name) {
                return Err(A::Error::custom("repeated or too many members"));
            }
            match &*name.0 {
                "alg" => self.algorithm = Algorithm::from_name(&map.next_value::<JsonString<'de>>()?.0),
                "kid" => self.key_id = Some(map.next_value()?),
                "typ" => {
                    let JsonString(text) = map.next_value()?;
                    self.token_type = Some(if text == "JWT" { "JWT".into() } else { text.into_owned().into() });
                }
                other => {
                    self.has_extension |= matches!(other, "crit" | "b64");
                    map.next_value::<IgnoredAny>()?;
                }
            }
            seen.push(name);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_headers_match_what_the_parser_reads() {
        for (encoded, _) in COMMON_HS256_HEADERS {
            assert_eq!(Header::from_segment(encoded), Header::from_json(&decode(encoded).unwrap()));
        }
    }
}
