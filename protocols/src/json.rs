//! Strict deserialization of untrusted JSON, for JOSE headers, DPoP claims and WebAuthn client
//! data.

use serde::Deserialize;

/// Deserializes `json` only if it is a JSON object in valid UTF-8. On its own, serde would also
/// fill a struct from an array, and would not check the encoding of strings that it skips.
pub(crate) fn object<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Option<T> {
    let json = str::from_utf8(json).ok().filter(|json| json.trim_ascii_start().starts_with('{'))?;
    serde_json::from_str(json).ok()
}
