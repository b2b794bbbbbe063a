//! Baselines for the in-process benchmarks: the cost of checking a token with a library alone,
//! without routing or authorization.

use std::hint::black_box;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, ParsedPublicKey};
use base64_simd::URL_SAFE_NO_PAD;
use jsonwebtoken::{DecodingKey, Validation};
use wicketgate_protocols::jose::Algorithm::{ES256, HS256};

use crate::fixture::{SHARED_KEY, signing_key, tokens};
use crate::tokens::WORKING_SET;
use crate::{Workload, round_robin, timed_loop};

#[derive(serde::Deserialize)]
#[allow(dead_code, reason = "reading them is the work")]
pub(crate) struct Claims {
    pub sub: String,
    pub tid: String,
    pub role: String,
    pub perms: Vec<String>,
    pub kind: String,
}

/// Returns a function that verifies an HS256 token with `jsonwebtoken`. The key and the validation
/// rules are prepared only once.
pub(crate) fn decoder() -> impl Fn(&str) -> Claims {
    let (key, rules) = (
        DecodingKey::from_secret(SHARED_KEY.as_bytes()).expect("a key"),
        Validation::new(jsonwebtoken::Algorithm::HS256),
    );
    move |token| jsonwebtoken::decode(token, &key, &rules).expect("the token is valid").claims
}

/// Measures [`decoder`], cycling through `distinct` tokens.
pub(crate) fn decode_hs256(distinct: usize) -> Workload {
    let (decode, tokens) = (decoder(), tokens(HS256, distinct));
    timed_loop(move |call| drop(black_box(decode(round_robin(&tokens, call).as_str()))))
}

/// Measures ES256 verification by aws-lc-rs alone, with the key and signatures decoded beforehand.
pub(crate) fn verify_es256() -> Workload {
    let decode = |text: &str| URL_SAFE_NO_PAD.decode_to_vec(text).expect("base64url");
    let jwk = signing_key(ES256).public_jwk().expect("a public key");
    let coordinate = |name| decode(jwk.get(name).and_then(|it| it.as_str()).expect("a coordinate"));
    let key = ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, [vec![4], coordinate("x"), coordinate("y")].concat())
        .expect("a key");
    let split =
        |token: &String| token.rsplit_once('.').map(|(signed, signature)| (signed.to_owned(), decode(signature)));
    let signed: Vec<_> = tokens(ES256, WORKING_SET).iter().filter_map(split).collect();
    timed_loop(move |call| {
        let (message, signature) = round_robin(&signed, call);
        key.verify_sig(message.as_bytes(), signature).expect("the signature is valid");
    })
}
