//! Tests which secrets, PEM files and JWKs load as keys, and the error for each one that does not.

use base64_simd::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use wicketgate_protocols::jose::Algorithm::*;
use wicketgate_protocols::jose::JoseError::*;
use wicketgate_protocols::jose::{Algorithm, KeySet, SigningKey, VerifyingKey, thumbprint};

use super::{SECRET, asymmetric, encode, fresh_key, key_name, pem, pem_for, signing_key, verify};

#[test]
fn every_format_that_openssl_writes_is_read() {
    let usual = asymmetric().map(|algorithm| (algorithm, "pkcs8", "spki"));
    let others = [(RS256, "pkcs1", "pkcs1-public"), (PS256, "pkcs1", "certificate"), (ES256, "sec1", "certificate")];
    for (algorithm, private, public) in usual.chain(others) {
        for line_end in ["\n", "\r\n  "] {
            let text = |format| pem_for(algorithm, format).replace('\n', line_end);
            let token = SigningKey::from_pem(algorithm, &text(private)).unwrap().sign(b"x").unwrap();
            assert_eq!(verify(&token, &VerifyingKey::from_pem(algorithm, &text(public)).unwrap()).unwrap(), b"x");
        }
    }
}

#[test]
fn a_key_of_another_type_or_curve_is_refused() {
    for owner in asymmetric() {
        let mut jwk = signing_key(owner).public_jwk().unwrap();
        jwk["alg"] = Value::Null;
        for algorithm in Algorithm::ALL {
            let expected = (key_name(algorithm) != key_name(owner)).then_some(InvalidKey(algorithm));
            assert_eq!(SigningKey::from_pem(algorithm, &pem_for(owner, "pkcs8")).err(), expected);
            assert_eq!(VerifyingKey::from_pem(algorithm, &pem_for(owner, "spki")).err(), expected);
            assert_eq!(VerifyingKey::from_jwk(algorithm, &jwk).err(), expected);
        }
        assert_eq!(VerifyingKey::from_secret(owner, SECRET).err(), Some(InvalidKey(owner)));
    }
    assert_eq!(SigningKey::from_pem(ES384, &pem("p256.sec1")).err(), Some(InvalidKey(ES384)));
}

#[test]
fn weak_keys_are_refused() {
    for (algorithm, minimum) in [(HS256, 32), (HS384, 48), (HS512, 64)] {
        assert!(SigningKey::from_secret(algorithm, &SECRET[..minimum]).is_ok());
        assert_eq!(SigningKey::from_secret(algorithm, &SECRET[1..minimum]).err(), Some(SecretTooShort { minimum }));
        assert_eq!(VerifyingKey::from_secret(algorithm, &SECRET[1..minimum]).err(), Some(SecretTooShort { minimum }));
    }
    assert_eq!(SigningKey::from_pem(RS256, &pem("rsa2047.pkcs8")).err(), Some(RsaKeySize));
    assert_eq!(VerifyingKey::from_pem(RS256, &pem("rsa2047.spki")).err(), Some(RsaKeySize));

    let rsa =
        |bytes, e| VerifyingKey::from_jwk(RS256, &json!({"kty": "RSA", "n": encode(vec![255; bytes]), "e": e})).err();
    assert_eq!([0, 256, 1024, 1025].map(|bytes| rsa(bytes, "AQAB")), [Some(RsaKeySize), None, None, Some(RsaKeySize)]);
    for exponent in ["", "AA", "AQ", "Ag", "AQAAAAAAAAAAAQ"] {
        assert_eq!(rsa(256, exponent), Some(InvalidKey(RS256)), "{exponent}");
    }
}

#[test]
fn a_point_must_be_whole_and_on_its_curve() {
    let mut jwk = signing_key(ES256).public_jwk().unwrap();
    jwk["y"] = jwk["x"].clone();
    assert_eq!(VerifyingKey::from_jwk(ES256, &jwk).err(), Some(InvalidKey(ES256)));
    jwk["y"] = encode([1; 31]).into();
    assert_eq!(VerifyingKey::from_jwk(ES256, &jwk).err(), Some(InvalidJwk("y")));
}

#[test]
fn a_modulus_may_have_a_leading_zero() {
    let key = signing_key(RS256);
    let mut jwk = key.public_jwk().unwrap();
    jwk["n"] = encode([vec![0], URL_SAFE_NO_PAD.decode_to_vec(jwk["n"].as_str().unwrap()).unwrap()].concat()).into();
    assert_eq!(verify(&key.sign(b"x").unwrap(), &VerifyingKey::from_jwk(RS256, &jwk).unwrap()).unwrap(), b"x");
}

#[test]
fn bad_pem_is_explained() {
    let good = pem("p256.pkcs8");
    for (text, reason) in [
        (String::new(), "has no key between BEGIN and END lines"),
        (good.replace("END PRIVATE", "END PUBLIC"), "has a BEGIN line with no matching END line"),
        (good.replacen('\n', "\n!", 1), "has a block that is not base64"),
        (good.repeat(2), "has several blocks; give one"),
        (pem("p256.encrypted"), "is encrypted; decrypt it with `openssl pkey`"),
        (pem("p256.spki"), "is not a PKCS#8, SEC1 or PKCS#1 private key"),
    ] {
        assert_eq!(SigningKey::from_pem(ES256, &text).err(), Some(InvalidPem(reason)));
    }
    assert_eq!(VerifyingKey::from_pem(ES256, &good).err(), Some(InvalidPem("is not a public key or certificate")));
    let mislabelled = pem("p256.spki").replace("PUBLIC KEY", "CERTIFICATE");
    assert_eq!(VerifyingKey::from_pem(ES256, &mislabelled).err(), Some(InvalidPem("has a damaged certificate")));
}

#[test]
fn generated_keys_are_new_and_publishable() {
    for algorithm in [PS256, ES256, ES384, ES512, EdDSA] {
        let key = fresh_key(algorithm);
        let (jwk, token) = (key.public_jwk().unwrap(), key.sign(b"x").unwrap());
        assert_eq!((&jwk["alg"], &jwk["use"]), (&json!(algorithm.name()), &json!("sig")));
        assert_eq!(jwk["kid"], thumbprint(&jwk).unwrap());
        let set = KeySet::parse(json!({"keys": [jwk]}).to_string().as_bytes(), &[algorithm]).unwrap();
        assert_eq!(verify(&token, set.candidates(key.key_id(), algorithm).next().unwrap()).unwrap(), b"x");
        assert_eq!(verify(&token, &signing_key(algorithm).verifying_key()), Err(BadSignature));
    }
    assert_eq!(SigningKey::generate_pem(HS256), Err(InvalidKey(HS256)));
}

#[test]
fn a_secret_is_never_shown() {
    fn show(key: impl std::fmt::Debug + Send + Sync) -> String {
        format!("{key:?}")
    }
    let key = signing_key(HS256);
    assert_eq!(key.public_jwk(), None);
    assert_eq!(show(key.verifying_key()), "VerifyingKey { algorithm: HS256, .. }");
    assert_eq!(show(key), "SigningKey { algorithm: HS256, key_id: None, .. }");
}

#[test]
fn a_thumbprint_needs_plain_required_members() {
    assert_eq!(thumbprint(&json!({"kty": "other"})), Err(InvalidJwk("kty")));
    assert_eq!(thumbprint(&json!({"kty": "RSA", "e": "AQAB"})), Err(InvalidJwk("n")));
    assert_eq!(thumbprint(&json!({"kty": "oct", "k": "a\",\"b"})), Err(InvalidJwk("k")));
}
