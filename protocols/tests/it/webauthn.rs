//! Tests each WebAuthn check with responses from the mock authenticator.

#![cfg(test)]

use serde_cbor_2::Value as Cbor;
use wicketgate_protocols::{
    signers::Authenticator,
    webauthn::{Ceremony, Credential, Error, MAX_INPUT_LEN, Verified},
};

const RP_ID: &str = "app.example";
const ORIGIN: &str = "https://app.example";
const CHALLENGE: &[u8] = b"sixteen or more bytes";
const CEREMONY: Ceremony<'_> = Ceremony {
    rp_id: RP_ID,
    origins: &["https://www.app.example", ORIGIN],
    challenge: CHALLENGE,
    require_user_verification: true,
};
const FLAGS: usize = 32;

fn register(device: &Authenticator, ceremony: Ceremony<'_>) -> Result<Verified, Error> {
    let made = device.create(RP_ID, ORIGIN, CHALLENGE);
    ceremony.register(&made.client_data_json, &made.attestation_object)
}

fn login(device: &Authenticator, ceremony: Ceremony<'_>, stored: &Credential) -> Result<Verified, Error> {
    let got = device.get(RP_ID, ORIGIN, CHALLENGE);
    ceremony.authenticate(stored, &got.client_data_json, &got.authenticator_data, &got.signature)
}

fn enrolled() -> (Authenticator, Credential) {
    let device = Authenticator::eddsa(b"one");
    let stored = register(&device, CEREMONY).unwrap().credential;
    (device, stored)
}

/// A login with a good signature over altered client data and flags.
fn altered_login(stored: &Credential, (from, to): (&str, &str), flags: u8) -> Result<Verified, Error> {
    let device = Authenticator::eddsa(b"one");
    let mut got = device.get(RP_ID, ORIGIN, CHALLENGE);
    let client_data = String::from_utf8(got.client_data_json).unwrap().replace(from, to).into_bytes();
    got.authenticator_data[FLAGS] = flags;
    let signature = device.sign(&got.authenticator_data, &client_data);
    CEREMONY.authenticate(stored, &client_data, &got.authenticator_data, &signature)
}

#[test]
fn a_stored_credential_logs_in_its_own_authenticator_only() {
    for make in [Authenticator::es256, Authenticator::eddsa] {
        let json = serde_json::to_string(&register(&make(b"one"), CEREMONY).unwrap().credential).unwrap();
        let stored: Credential = serde_json::from_str(&json).unwrap();
        assert_eq!(stored.id(), make(b"one").credential_id());
        assert_eq!(login(&make(b"one"), CEREMONY, &stored).unwrap().credential, stored);
        assert_eq!(login(&make(b"two"), CEREMONY, &stored), Err(Error::WrongSignature));
    }
}

#[test]
fn both_ceremonies_check_each_expectation() {
    let (mut device, stored) = enrolled();
    device.user_verified = false;
    let lenient = Ceremony { require_user_verification: false, ..CEREMONY };
    for (ceremony, verdict) in [
        (lenient, Ok(false)),
        (CEREMONY, Err(Error::UserNotVerified)),
        (Ceremony { rp_id: "other.example", ..lenient }, Err(Error::WrongRpId)),
        (Ceremony { origins: &[], ..lenient }, Err(Error::WrongOrigin)),
        (Ceremony { origins: &["https://app.example:8443", "http://app.example"], ..lenient }, Err(Error::WrongOrigin)),
        (Ceremony { challenge: b"another long challenge", ..lenient }, Err(Error::WrongChallenge)),
        (Ceremony { challenge: b"", ..lenient }, Err(Error::ShortChallenge)),
    ] {
        assert_eq!(register(&device, ceremony).map(|passed| passed.user_verified), verdict);
        assert_eq!(login(&device, ceremony, &stored).map(|passed| passed.user_verified), verdict);
    }
}

#[test]
fn client_data_is_checked_though_well_signed() {
    let (_, stored) = enrolled();
    for (change, verdict) in [
        (("{", "\u{feff}{\"future\":1,"), Ok(())),
        ((",\"crossOrigin\":false", ""), Ok(())),
        (("webauthn.get", "webauthn.create"), Err(Error::WrongType)),
        (("app.example", "app.example.other.example"), Err(Error::WrongOrigin)),
        (("false", "true"), Err(Error::CrossOrigin)),
        (("{", "{\"topOrigin\":\"https://other.example\","), Err(Error::CrossOrigin)),
        (("{", "{\"origin\":\"https://other.example\","), Err(Error::Malformed("client data"))),
        (("{", &format!("{{{}", " ".repeat(MAX_INPUT_LEN))), Err(Error::TooLong)),
    ] {
        assert_eq!(altered_login(&stored, change, 0x05).map(drop), verdict, "{change:?}");
    }
}

#[test]
fn flags_are_checked_though_well_signed() {
    let with_flags = |stored: &Credential, flags| altered_login(stored, ("", ""), flags);
    let (_, bound) = enrolled();
    assert_eq!(with_flags(&bound, 0x04), Err(Error::UserNotPresent));
    assert_eq!(with_flags(&bound, 0x15), Err(Error::BackupFlags));
    let synced = with_flags(&bound, 0x1d).unwrap().credential;
    assert_eq!(with_flags(&synced, 0x05), Err(Error::BackupFlags));
}

#[test]
fn a_counter_stays_at_zero_or_rises() {
    let (mut device, mut stored) = enrolled();
    for counter in [0, 0, 1, 7] {
        device.counter = counter;
        stored = login(&device, CEREMONY, &stored).unwrap().credential;
        assert_eq!(stored.counter(), counter);
    }
    for received in [7, 6, 0] {
        device.counter = received;
        assert_eq!(login(&device, CEREMONY, &stored), Err(Error::Counter { stored: 7, received }));
    }
    assert_eq!(login(&Authenticator::eddsa(b"two"), CEREMONY, &stored), Err(Error::WrongSignature));
    device.counter = 9;
    assert_eq!(register(&device, CEREMONY).unwrap().credential.counter(), 9);
}

#[test]
fn attestation_statements_must_hold() {
    let device = Authenticator::eddsa(b"one");
    let made = device.create(RP_ID, ORIGIN, CHALLENGE);
    let data = &made.attestation_object[30..];
    let map = |members: &[(&str, Cbor)]| {
        Cbor::Map(members.iter().map(|(name, value)| (Cbor::Text((*name).into()), value.clone())).collect())
    };
    let signed = |algorithm, data: &[u8]| {
        map(&[("alg", Cbor::Integer(algorithm)), ("sig", Cbor::Bytes(device.sign(data, &made.client_data_json)))])
    };
    let verdict = |format: &str, statement, data: &[u8]| {
        let object =
            map(&[("fmt", Cbor::Text(format.into())), ("attStmt", statement), ("authData", Cbor::Bytes(data.into()))]);
        let verified = CEREMONY.register(&made.client_data_json, &serde_cbor_2::to_vec(&object).unwrap());
        verified.map(drop).map_err(|error| error.to_string())
    };
    let refused = |error: Error| Err(error.to_string());
    assert_eq!(verdict("packed", signed(-8, data), data), Ok(()));
    assert_eq!(verdict("packed", signed(-7, data), data), refused(Error::WrongAttestation));
    assert_eq!(verdict("packed", signed(-8, b"other"), data), refused(Error::WrongAttestation));
    assert_eq!(verdict("packed", map(&[]), data), refused(Error::Malformed("attestation statement")));
    assert_eq!(verdict("none", signed(-8, data), data), refused(Error::Malformed("attestation statement")));
    assert_eq!(
        verdict("tpm\n", map(&[]), data).unwrap_err(),
        r#"the attestation format "tpm\n" is not supported; use "none" or "packed""#
    );
    assert_eq!(
        verdict("packed", signed(-65535, data), data).unwrap_err(),
        "the algorithm RS1 is not supported; use ES256, EdDSA (Ed25519) or RS256"
    );
    for end in 0..data.len() {
        assert_eq!(verdict("none", map(&[]), &data[..end]), refused(Error::Malformed("authenticator data")), "{end}");
    }
}

#[test]
fn deep_nesting_is_an_error() {
    let made = Authenticator::eddsa(b"one").create(RP_ID, ORIGIN, CHALLENGE);
    for opener in [0x81, 0xc6] {
        let nested = [&b"\xa1\x67attStmt"[..], &[opener; MAX_INPUT_LEN - 16]].concat();
        assert_eq!(CEREMONY.register(&made.client_data_json, &nested), Err(Error::Malformed("attestation object")));
    }
}

#[test]
fn an_array_does_not_pass_for_an_object() {
    let (rp_id, origin, challenge) = ("app.example", "https://app.example", &[0; 18]);
    let ceremony = Ceremony { rp_id, origins: &[origin], challenge, require_user_verification: false };
    let made = Authenticator::es256(b"array").create(rp_id, origin, challenge);
    let client_data = format!(r#"["webauthn.create","{}","{origin}",null,null]"#, "A".repeat(24));
    assert_eq!(
        ceremony.register(client_data.as_bytes(), &made.attestation_object),
        Err(Error::Malformed("client data"))
    );
    let data = made.attestation_object.strip_prefix(b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData").unwrap();
    let object = [b"\x83\x64none\xa0", data].concat();
    assert_eq!(ceremony.register(&made.client_data_json, &object), Err(Error::Malformed("attestation object")));
}

#[test]
fn a_credential_id_has_1_to_1023_bytes() {
    let (rp_id, origin, challenge) = ("app.example", "https://app.example", b"sixteen bytes ok");
    let made = Authenticator::es256(b"long id").create(rp_id, origin, challenge);
    let ceremony = Ceremony { rp_id, origins: &[origin], challenge, require_user_verification: true };
    // Keep the object's first 28 bytes, which end before the value of `authData`, and rebuild that
    // value around a new ID in place of its 32-byte one.
    let (start, data) = (&made.attestation_object[..28], &made.attestation_object[30..]);
    let register = |length: u16| {
        let data = [&data[..53], &length.to_be_bytes(), &vec![7; length.into()], &data[87..]].concat();
        let object = [start, &[0x59], &(data.len() as u16).to_be_bytes(), &data].concat();
        ceremony.register(&made.client_data_json, &object).map(|verified| verified.credential.id().len())
    };
    let refused = || Err(Error::Malformed("attested credential data"));
    assert_eq!([0, 1, 1023, 1024].map(register), [refused(), Ok(1), Ok(1023), refused()]);
}
