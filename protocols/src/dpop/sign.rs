//! Creates DPoP proofs as a client would. Policy tests and benchmarks use this; serving a request
//! does not.

use serde_json::{Map, Value, json};

use super::{PROOF_TYPE, Request, target_uri};
use crate::jose::jwk::sha256_base64url;
use crate::jose::{JoseError, SigningKey};

/// Makes a proof for one request (RFC 9449 section 4.2) with an asymmetric key. `jti` must be new
/// each time.
pub fn sign_proof(
    key: &SigningKey,
    request: &Request<'_>,
    jti: &str,
    nonce: Option<&str>,
) -> Result<String, JoseError> {
    let jwk = key.minimal_jwk().ok_or(JoseError::UnsupportedAlgorithm)?;
    let header = json!({"typ": PROOF_TYPE, "alg": key.algorithm().name(), "jwk": jwk});
    let claims: Map<String, Value> = [
        ("jti", Some(jti.into())),
        ("htm", Some(request.method.into())),
        ("htu", Some(target_uri::without_query(request.url).into())),
        ("iat", Some(request.now.into())),
        ("ath", request.access_token.map(|token| sha256_base64url(token).into())),
        ("nonce", nonce.map(Value::from)),
    ]
    .into_iter()
    .filter_map(|(name, value)| Some((name.to_owned(), value?)))
    .collect();
    key.sign_with_header(&header, Value::from(claims).to_string().as_bytes())
}
