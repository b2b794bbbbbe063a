//! Tests parsing public keys and verifying signatures, including ones made by OpenSSL.

#![cfg(test)]

use aws_lc_rs::{
    encoding::AsDer,
    signature::{
        ECDSA_P256_SHA256_ASN1_SIGNING, ECDSA_P256K1_SHA256_ASN1_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
    },
};
use data_encoding::BASE64;
use secrecy::ExposeSecret;
use wicketgate_protocols::{
    public_key::{Algorithm, Error, MAX_PEM_LEN, PublicKey},
    signers::KeySigner,
};

/// A public key and its signature of `hello`, made with OpenSSL.
fn openssl(name: &str) -> (String, Vec<u8>) {
    let keys: serde_json::Value = serde_json::from_str(include_str!("openssl_keys.json")).unwrap();
    let member = |member: &str| keys[name][member].as_str().unwrap();
    (member("pem").to_owned(), BASE64.decode(member("hello").as_bytes()).unwrap())
}

#[test]
fn signatures_from_openssl_verify() {
    for (name, algorithm) in [
        ("p256", Algorithm::P256),
        ("secp256k1", Algorithm::Secp256k1),
        ("ed25519", Algorithm::Ed25519),
        ("rsa2048", Algorithm::Rsa),
        ("rsa4096", Algorithm::Rsa),
    ] {
        let (pem, signature) = openssl(name);
        let key: PublicKey = serde_json::from_value(pem.clone().into()).unwrap();
        assert_eq!((key.algorithm(), serde_json::to_value(&key).unwrap()), (algorithm, pem.into()));
        assert_eq!(key.verify(b"hello", &signature), Ok(()), "{name}");
        assert_eq!(key.verify(b"hellp", &signature), Err(Error::WrongSignature), "{name}");
        for bad in [&[][..], &signature[1..], &[&signature[..], &[0]].concat()] {
            assert_eq!(key.verify(b"hello", bad), Err(Error::WrongSignature), "{name}");
        }
    }
}

#[test]
fn ecdsa_takes_either_s_but_only_der() {
    macro_rules! check {
        ($curve:ident, $name:literal) => {
            let (pem, der) = openssl($name);
            let (key, made) = (PublicKey::from_pem(&pem).unwrap(), $curve::ecdsa::Signature::from_der(&der).unwrap());
            let twin = $curve::ecdsa::Signature::from_scalars(made.r(), -made.s()).unwrap();
            assert_eq!(key.verify(b"hello", &der), Ok(()));
            assert_eq!(key.verify(b"hello", twin.to_der().as_bytes()), Ok(()));
            assert_eq!(key.verify(b"hello", &made.to_vec()), Err(Error::WrongSignature));
        };
    }
    check!(p256, "p256");
    check!(k256, "secp256k1");
}

/// A DER value.
fn tagged(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let [high, low] = u16::try_from(body.len()).unwrap().to_be_bytes();
    [if body.len() < 128 { vec![tag, low] } else { vec![tag, 0x82, high, low] }, body].concat()
}

fn spki(algorithm: &[&[u8]], key: &[&[u8]]) -> Vec<u8> {
    tagged(0x30, &[&tagged(0x30, algorithm), &tagged(3, &[&[0], &key.concat()])])
}

#[test]
fn every_spelling_of_a_key_is_one_key_or_refused() {
    let is_same = |name: &str, spelling: Vec<u8>| {
        let ((pem, signature), key) = (openssl(name), PublicKey::from_der(&spelling).unwrap());
        assert_ne!(spelling, pem_contents(&pem));
        assert_eq!((&key, key.to_pem()), (&PublicKey::from_pem(&pem).unwrap(), pem));
        assert_eq!(key.verify(b"hello", &signature), Ok(()));
    };
    let is_refused = |spelling: Vec<u8>| assert_eq!(PublicKey::from_der(&spelling), Err(Error::Malformed));
    for name in ["p256", "secp256k1"] {
        let der = pem_contents(&openssl(name).0);
        let (algorithm, (x, y)) = (&der[4..der.len() - 68], der[der.len() - 64..].split_at(32));
        is_same(name, spki(&[algorithm], &[&[2 + y[31] % 2], x]));
        // The compact and hybrid forms.
        is_refused(spki(&[algorithm], &[&[5], x]));
        is_refused(spki(&[algorithm], &[&[6 + y[31] % 2], x, y]));
    }
    let der = pem_contents(&openssl("ed25519").0);
    is_same("ed25519", spki(&[&der[4..9], &[5, 0]], &[&der[12..]]));

    let der = pem_contents(&openssl("rsa2048").0);
    let (algorithm, modulus, exponent) = (&der[6..19], &der[28..289], &der[289..]);
    is_same("rsa2048", spki(&[&algorithm[..11]], &[&der[24..]]));
    for numbers in [
        [modulus, &tagged(2, &[&[0], &exponent[2..]])].concat(),
        [modulus, &[2, 0x81], &exponent[1..]].concat(),
        [&tagged(2, &[&modulus[5..]]), exponent].concat(),
        [modulus, exponent, exponent].concat(),
    ] {
        is_refused(spki(&[algorithm], &[&tagged(0x30, &[&numbers])]));
    }
}

#[test]
fn unusable_keys_are_refused_with_the_reason() {
    assert_eq!(PublicKey::from_pem(&openssl("rsa2047").0), Err(Error::RsaSize(2047)));
    assert_eq!(PublicKey::from_pem(&openssl("p384").0), Err(Error::Unsupported("1.3.132.0.34".into())));
    let der = |name| pem_contents(&openssl(name).0);
    let small_order = [&der("ed25519")[..12], &[1], &[0; 31]].concat();
    let off_curve = [&der("p256")[..59], &[0; 32]].concat();
    for bad in [vec![], small_order, off_curve, [der("p256"), vec![0]].concat()] {
        assert_eq!(PublicKey::from_der(&bad), Err(Error::Malformed));
    }
}

#[test]
fn pem_is_one_public_key_with_any_line_breaks() {
    let (pem, _) = openssl("p256");
    for same in [pem.replace('\n', "\r\n"), pem.replace('\n', "")] {
        assert_eq!(PublicKey::from_pem(&same).unwrap().to_pem(), pem);
    }
    for bad in [
        String::new(),
        pem.repeat(2),
        format!("a\n{pem}"),
        format!("{pem}a"),
        pem.replace('=', ""),
        pem.replace("PUBLIC", "PRIVATE"),
        pem + &" ".repeat(MAX_PEM_LEN),
    ] {
        assert_eq!(PublicKey::from_pem(&bad), Err(Error::NotPem));
    }
}

#[test]
fn signers_are_deterministic_and_verify() {
    for make in [KeySigner::p256, KeySigner::secp256k1, KeySigner::ed25519] {
        let signature = make(b"one").sign(b"hello");
        assert_eq!(signature, make(b"one").sign(b"hello"));
        assert_eq!(make(b"one").public_key().unwrap().verify(b"hello", &signature), Ok(()));
        assert_eq!(make(b"two").public_key().unwrap().verify(b"hello", &signature), Err(Error::WrongSignature));
    }
}

#[test]
fn another_library_reads_a_signers_private_key() {
    let pkcs8 = |signer: &KeySigner| pem_contents(signer.private_key_pem().unwrap().expose_secret());
    for (signer, scheme) in [
        (KeySigner::p256(b"one"), &ECDSA_P256_SHA256_ASN1_SIGNING),
        (KeySigner::secp256k1(b"one"), &ECDSA_P256K1_SHA256_ASN1_SIGNING),
    ] {
        let der = EcdsaKeyPair::from_pkcs8(scheme, &pkcs8(&signer)).unwrap().public_key().as_der().unwrap();
        assert_eq!(PublicKey::from_der(der.as_ref()).unwrap(), signer.public_key().unwrap());
    }
    let signer = KeySigner::ed25519(b"one");
    assert_eq!(Ed25519KeyPair::from_pkcs8(&pkcs8(&signer)).unwrap().sign(b"hello").as_ref(), signer.sign(b"hello"));
}

fn pem_contents(pem: &str) -> Vec<u8> {
    BASE64.decode(pem.lines().filter(|line| !line.starts_with('-')).collect::<String>().as_bytes()).unwrap()
}
