//! Decodes the binary arguments of the `authenticator` kind, such as signatures. They are base64url
//! unless the object's `encoding` member says otherwise.

use data_encoding::{BASE64_NOPAD, BASE64URL_NOPAD, Encoding, HEXLOWER_PERMISSIVE};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Failure, Field, Type};

use super::invalid;

/// The `encoding` argument.
pub(super) fn field() -> Field {
    Field::new("encoding", Type::one_of(["base64url", "base64", "hex"]).optional())
}

/// The encoding that an object names for its binary members.
pub(super) fn of(object: &Value) -> Encoding {
    match object.get("encoding").as_str() {
        Some("hex") => HEXLOWER_PERMISSIVE,
        Some("base64") => BASE64_NOPAD,
        _ => BASE64URL_NOPAD,
    }
}

pub(super) fn text<'a>(object: &'a Value, name: &str) -> Result<&'a str, Failure> {
    object.get(name).as_str().ok_or_else(|| invalid(format!("`{name}` is absent")))
}

/// Decodes a binary member, with or without padding.
pub(super) fn bytes(object: &Value, name: &str) -> Result<Vec<u8>, Failure> {
    let unpadded = text(object, name)?.trim_end_matches('=');
    of(object).decode(unpadded.as_bytes()).map_err(|_| invalid(format!("`{name}` cannot be decoded")))
}
