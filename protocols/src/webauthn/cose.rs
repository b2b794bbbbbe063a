//! Converts the COSE key in a WebAuthn registration (RFC 9053, RFC 8230) to a [`PublicKey`], and
//! maps COSE algorithm numbers to the supported key types.

use aws_lc_rs::{encoding::AsDer, rsa::PublicKeyComponents};
use serde_cbor_2::Value;

use super::Error;
use crate::public_key::{Algorithm, ED25519_SPKI_PREFIX, P256_SPKI_PREFIX, PublicKey};

const ES256: i64 = -7;
const EDDSA: i64 = -8;
const RS256: i64 = -257;
const MALFORMED: Error = Error::Malformed("credential public key");

/// Returns the key type of a supported COSE algorithm. For any other, the error names the
/// algorithm.
pub(super) fn algorithm(number: i64) -> Result<Algorithm, Error> {
    let name = match number {
        ES256 => return Ok(Algorithm::P256),
        EDDSA => return Ok(Algorithm::Ed25519),
        RS256 => return Ok(Algorithm::Rsa),
        -35 => "ES384",
        -36 => "ES512",
        -37 => "PS256",
        -38 => "PS384",
        -39 => "PS512",
        -47 => "ES256K",
        -53 => "Ed448",
        -258 => "RS384",
        -259 => "RS512",
        -65535 => "RS1",
        _ => return Err(Error::UnsupportedAlgorithm(number.to_string())),
    };
    Err(Error::UnsupportedAlgorithm(name.to_owned()))
}

/// Reads a COSE key. Label 1 is the key type and label 3 the algorithm. For elliptic curves, -1 is
/// the curve, and -2 and -3 are the coordinates. For RSA, -1 is the modulus and -2 the exponent.
pub(super) fn public_key(key: &Value) -> Result<PublicKey, Error> {
    let Value::Map(members) = key else { return Err(MALFORMED) };
    let integer = |label| match members.get(&Value::Integer(label)) {
        Some(Value::Integer(number)) => i64::try_from(*number).ok(),
        _ => None,
    };
    let bytes = |label| match members.get(&Value::Integer(label)) {
        Some(Value::Bytes(bytes)) => Ok(bytes.as_slice()),
        _ => Err(MALFORMED),
    };
    let coordinate = |label| bytes(label).ok().filter(|bytes| bytes.len() == 32).ok_or(MALFORMED);
    let (key_type, curve) = (integer(1), integer(-1));
    // Section 5.8.5 of WebAuthn ties each algorithm to one curve.
    let der = match (algorithm(integer(3).ok_or(MALFORMED)?)?, key_type, curve) {
        (Algorithm::P256, Some(2), Some(1)) => [P256_SPKI_PREFIX, &[4], coordinate(-2)?, coordinate(-3)?].concat(),
        (Algorithm::Ed25519, Some(1), Some(6)) => [ED25519_SPKI_PREFIX, coordinate(-2)?].concat(),
        (Algorithm::Ed25519, Some(1), Some(7)) => return Err(Error::UnsupportedAlgorithm("Ed448".to_owned())),
        (Algorithm::Rsa, Some(3), _) => {
            let components = PublicKeyComponents { n: bytes(-1)?, e: bytes(-2)? };
            components.as_der().map_err(|_| MALFORMED)?.as_ref().to_vec()
        }
        _ => return Err(MALFORMED),
    };
    Ok(PublicKey::from_der(&der)?)
}
