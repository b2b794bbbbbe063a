//! Compares tokens, keys and thumbprints with `jsonwebtoken`, for every algorithm that it has: all
//! but ES512.
//!
//! The product itself uses that library to sign with HMAC and to verify ES256, ES384 and EdDSA. For
//! those operations this file checks only the token's framing and the key's encoding, and
//! `known_answers` and `vectors` check the signatures.

use base64_simd::URL_SAFE_NO_PAD;
use jsonwebtoken::jwk::{Jwk, ThumbprintHash};
use jsonwebtoken::{DecodingKey, EncodingKey, Header, Validation};
use serde_json::{Value, json};
use wicketgate_protocols::jose::{Algorithm, SigningKey, Unverified, VerifyingKey};

use super::{SECRET, key_name, pem_for, signing_key, verify};

struct Pair {
    ours: SigningKey,
    algorithm: jsonwebtoken::Algorithm,
    encoding: EncodingKey,
    decoding: DecodingKey,
}

impl Pair {
    fn all() -> impl Iterator<Item = Self> {
        Algorithm::ALL.into_iter().filter(|&algorithm| algorithm != Algorithm::ES512).map(Self::new)
    }

    fn new(algorithm: Algorithm) -> Self {
        let der = |format| {
            let body: String = pem_for(algorithm, format).lines().filter(|line| !line.starts_with('-')).collect();
            base64_simd::STANDARD.decode_to_vec(body).unwrap()
        };
        let encoding = match key_name(algorithm) {
            "secret" => EncodingKey::from_secret(SECRET).unwrap(),
            "rsa" => EncodingKey::from_rsa_der(&der("pkcs1")),
            "ed25519" => EncodingKey::from_ed_der(&der("pkcs8")),
            _ => EncodingKey::from_ec_der(&der("pkcs8")),
        };
        let ours = signing_key(algorithm);
        let decoding = match ours.public_jwk() {
            Some(jwk) => DecodingKey::from_jwk(&serde_json::from_value(jwk).unwrap()),
            None => DecodingKey::from_secret(SECRET),
        };
        Self { ours, algorithm: algorithm.name().parse().unwrap(), encoding, decoding: decoding.unwrap() }
    }

    fn their_verdict(&self, token: &str) -> Option<Value> {
        jsonwebtoken::decode(token, &self.decoding, &Validation::new(self.algorithm)).ok().map(|data| data.claims)
    }

    fn our_verdict(&self, token: &str) -> Option<Value> {
        verify(token, &self.ours.verifying_key()).ok().map(|payload| serde_json::from_slice(&payload).unwrap())
    }
}

fn claims() -> Value {
    json!({"sub": "zoë", "exp": 99_999_999_999_u64})
}

#[test]
fn each_side_verifies_the_tokens_of_the_other() {
    for pair in Pair::all() {
        let ours = pair.ours.sign(claims().to_string().as_bytes()).unwrap();
        assert_eq!(pair.their_verdict(&ours), Some(claims()), "{:?}", pair.algorithm);
        assert_eq!(jsonwebtoken::decode_header(&ours).unwrap().kid.as_deref(), pair.ours.key_id());

        for kid in [None, Some("a \"quoted\" id")] {
            let mut header = Header::new(pair.algorithm);
            header.kid = kid.map(str::to_owned);
            let theirs = jsonwebtoken::encode(&header, &claims(), &pair.encoding).unwrap();
            assert_eq!(pair.our_verdict(&theirs), Some(claims()), "{:?}", pair.algorithm);
            let parsed = Unverified::parse(&theirs).unwrap();
            assert_eq!((parsed.key_id(), parsed.token_type()), (kid, Some("JWT")));
        }
    }
}

#[test]
fn both_refuse_every_truncation_and_change_of_a_character() {
    let alphabet = URL_SAFE_NO_PAD.charset();
    for pair in Pair::all() {
        let token = pair.ours.sign(claims().to_string().as_bytes()).unwrap();
        for (at, byte) in token.bytes().enumerate() {
            // Flipping the lowest bit also reaches the unused bits of a segment's last character.
            let flipped = alphabet.iter().position(|&other| other == byte).map_or(b'A', |index| alphabet[index ^ 1]);
            let (before, after) = (token.split_at(at).0, token.split_at(at + 1).1);
            for changed in [before.to_owned(), format!("{before}{}{after}", char::from(flipped))] {
                assert_eq!((pair.our_verdict(&changed), pair.their_verdict(&changed)), (None, None), "{changed}");
            }
        }
    }
}

#[test]
fn their_jwks_load_and_have_our_thumbprints() {
    for pair in Pair::all().filter(|pair| pair.ours.key_id().is_some()) {
        let jwk = Jwk::from_encoding_key(&pair.encoding, pair.algorithm).unwrap();
        assert_eq!(Some(jwk.thumbprint(ThumbprintHash::SHA256).unwrap().as_str()), pair.ours.key_id());
        let key = VerifyingKey::from_jwk(pair.ours.algorithm(), &serde_json::to_value(jwk).unwrap()).unwrap();
        assert_eq!(verify(&pair.ours.sign(b"x").unwrap(), &key).unwrap(), b"x");
    }
}
