//! Known answers for the operations that `jsonwebtoken` performs in the product, where that library
//! cannot also be the oracle.
//!
//! `openssl_tokens.json` has one token for each algorithm, with the payload `hello`. OpenSSL 3.0
//! made the signatures (`openssl dgst` and `openssl pkeyutl`) with `SECRET` and the keys in `keys/`.

use serde_json::{Value, json};
use wicketgate_protocols::jose::Algorithm::*;
use wicketgate_protocols::jose::{Algorithm, JoseError, VerifyingKey};

use super::{encode, fresh_key, pem_for, signing_key, verify};

fn openssl_token(algorithm: Algorithm) -> String {
    let tokens: Value = serde_json::from_str(include_str!("openssl_tokens.json")).unwrap();
    tokens[algorithm.name()].as_str().unwrap().to_owned()
}

#[test]
fn hmac_signatures_equal_those_of_openssl() {
    for algorithm in [HS256, HS384, HS512] {
        let token = signing_key(algorithm).sign_with_header(&json!({"alg": algorithm.name()}), b"hello");
        assert_eq!(token.unwrap(), openssl_token(algorithm));
    }
}

#[test]
fn signatures_from_openssl_verify_only_for_their_key_and_payload() {
    for algorithm in [ES256, ES384, EdDSA] {
        let token = openssl_token(algorithm);
        let from_pem = VerifyingKey::from_pem(algorithm, &pem_for(algorithm, "spki")).unwrap();
        let from_jwk = VerifyingKey::from_jwk(algorithm, &signing_key(algorithm).public_jwk().unwrap()).unwrap();
        for key in [from_pem, from_jwk] {
            assert_eq!(verify(&token, &key).unwrap(), b"hello", "{algorithm}");
            let altered = token.replace(&encode("hello"), &encode("jello"));
            assert_eq!(verify(&altered, &key), Err(JoseError::BadSignature), "{algorithm}");
        }
        assert_eq!(verify(&token, &fresh_key(algorithm).verifying_key()), Err(JoseError::BadSignature), "{algorithm}");
    }
}
