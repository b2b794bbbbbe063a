//! Helpers for reading a JSON Web Key (RFC 7517) and computing its thumbprint. `VerifyingKey`,
//! `KeySet` and DPoP use them on keys from a provider's JWKS or a proof's header.

use aws_lc_rs::digest::{SHA256, digest};
use base64_simd::URL_SAFE_NO_PAD;
use serde_json::Value;

use super::{Algorithm, JoseError};

/// The SHA-256 thumbprint of a JWK (RFC 7638), in base64url.
pub fn thumbprint(jwk: &Value) -> Result<String, JoseError> {
    // Section 3.2: the required members, in lexicographic order.
    let required: &[&'static str] = match text(jwk, "kty")? {
        "EC" => &["crv", "kty", "x", "y"],
        "OKP" => &["crv", "kty", "x"],
        "RSA" => &["e", "kty", "n"],
        "oct" => &["k", "kty"],
        _ => return Err(JoseError::InvalidJwk("kty")),
    };
    let mut json = String::with_capacity(256);
    for &name in required {
        let value = text(jwk, name)?;
        // Values are copied into the JSON without escaping, so a quote could inject a member.
        // Section 3.3 defines no thumbprint for values that need escaping, and every valid value
        // uses only the base64url alphabet.
        if value.is_empty() || !value.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_')) {
            return Err(JoseError::InvalidJwk(name));
        }
        json.push(if json.is_empty() { '{' } else { ',' });
        json.extend(["\"", name, "\":\"", value, "\""]);
    }
    json.push('}');
    Ok(sha256_base64url(&json))
}

pub(crate) fn sha256_base64url(text: &str) -> String {
    URL_SAFE_NO_PAD.encode_to_string(digest(&SHA256, text.as_bytes()))
}

/// Whether the JWK holds any part of a private or shared key (RFC 7518 section 6).
pub(crate) fn has_private_members(jwk: &Value) -> bool {
    ["d", "p", "q", "dp", "dq", "qi", "oth", "k"].iter().any(|name| jwk.get(name).is_some())
}

/// Checks that the JWK's own `use`, `key_ops` and `alg` allow verifying with `algorithm` (RFC 7517
/// sections 4.2 to 4.4). A key must be used with one algorithm only (RFC 8725 section 3.1).
pub(super) fn check_purpose(jwk: &Value, algorithm: Algorithm) -> Result<(), JoseError> {
    let can_verify = |operations: &Value| operations.as_array().is_some_and(|all| all.iter().any(|op| op == "verify"));
    if !optional(jwk, "use").is_none_or(|usage| usage == "sig") || !optional(jwk, "key_ops").is_none_or(can_verify) {
        return Err(JoseError::NotForSignatures);
    }
    if optional(jwk, "alg").is_some_and(|name| name.as_str().and_then(Algorithm::from_name) != Some(algorithm)) {
        return Err(JoseError::InvalidKey(algorithm));
    }
    Ok(())
}

/// Returns a member, treating `null` as absent. Some providers write `null` for members that they
/// do not set.
pub(super) fn optional<'a>(jwk: &'a Value, name: &str) -> Option<&'a Value> {
    jwk.get(name).filter(|value| !value.is_null())
}

pub(super) fn text<'a>(jwk: &'a Value, name: &'static str) -> Result<&'a str, JoseError> {
    jwk.get(name).and_then(Value::as_str).ok_or(JoseError::InvalidJwk(name))
}

/// Decodes a base64url member.
pub(super) fn bytes(jwk: &Value, name: &'static str) -> Result<Vec<u8>, JoseError> {
    URL_SAFE_NO_PAD.decode_to_vec(text(jwk, name)?).map_err(|_| JoseError::InvalidJwk(name))
}

/// Decodes a base64url member that must have exactly `length` bytes, as a coordinate must (RFC 7518
/// section 6.2.1.2).
pub(super) fn sized_bytes(jwk: &Value, name: &'static str, length: usize) -> Result<Vec<u8>, JoseError> {
    Some(bytes(jwk, name)?).filter(|bytes| bytes.len() == length).ok_or(JoseError::InvalidJwk(name))
}

/// Decodes a big-endian integer and strips leading zeros, which some libraries add by mistake (RFC
/// 7518 section 6.3.1.1).
pub(super) fn integer(jwk: &Value, name: &'static str) -> Result<Vec<u8>, JoseError> {
    Ok(bytes(jwk, name)?.into_iter().skip_while(|&byte| byte == 0).collect())
}
