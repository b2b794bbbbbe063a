//! The `webauthn` target, which fuzzes passkey registration and authentication.
//!
//! **Input:** a line of choices, and then the client data JSON, in which `$TYPE` and `$CHALLENGE`
//! expand to the correct values. A software authenticator signs the client data. The choices may
//! corrupt the authenticator data, the signature or the attestation object.
//!
//! **Oracle:** the checks of WebAuthn sections 7.1 and 7.2, restated here on raw bytes.
//!
//! **Property:** every accepted response passes those checks, and every uncorrupted response that
//! passes them is accepted.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use data_encoding::BASE64URL_NOPAD;
use serde_cbor_2::Value as Cbor;
use serde_json::json;
use sha2::{Digest, Sha256};
use wicketgate_protocols::signers::Authenticator;
use wicketgate_protocols::webauthn::{Ceremony, Credential};

use crate::Acceptance;
use crate::input::{FuzzInput, lines, replace};
use crate::json::{Members, present};

const RP_ID: &str = "app.example";
const ORIGIN: &str = "https://app.example";
const CHALLENGE: &[u8] = b"sixteen or more bytes";
const CEREMONY: Ceremony<'_> =
    Ceremony { rp_id: RP_ID, origins: &[ORIGIN], challenge: CHALLENGE, require_user_verification: false };
/// The length of authenticator data without a credential or extensions: a 32-byte RP ID hash, one
/// byte of flags and a 4-byte signature counter.
const HEADER_LEN: usize = 37;

/// A software authenticator that has already registered a credential.
struct Device {
    authenticator: Authenticator,
    cose_algorithm: i128,
    /// The authenticator data from that registration.
    attested: Vec<u8>,
    credential: Credential,
}

static DEVICES: LazyLock<[Device; 2]> = LazyLock::new(|| {
    [(Authenticator::es256(b"fuzz"), -7), (Authenticator::eddsa(b"fuzz"), -8)].map(|(authenticator, cose_algorithm)| {
        let made = authenticator.create(RP_ID, ORIGIN, CHALLENGE);
        let credential = CEREMONY.register(&made.client_data_json, &made.attestation_object).unwrap().credential;
        Device { authenticator, cose_algorithm, attested: attested_data(&made.attestation_object).unwrap(), credential }
    })
});

/// Extracts `authData` from a CBOR attestation object.
fn attested_data(object: &[u8]) -> Option<Vec<u8>> {
    let Cbor::Map(mut members) = serde_cbor_2::from_slice(object).ok()? else { return None };
    if let Cbor::Bytes(data) = members.remove(&Cbor::Text("authData".into()))? { Some(data) } else { None }
}

/// Runs the target.
pub fn run(input: &[u8]) -> Acceptance {
    let [choices, client_data] = lines(input);
    let input = &mut FuzzInput::new(choices);
    let (registers, device) = (input.one_in(2), &DEVICES[input.below(2)]);
    let ceremony = Ceremony { require_user_verification: input.one_in(2), ..CEREMONY };
    let kind = if registers { "webauthn.create" } else { "webauthn.get" };
    let client_data = replace(&replace(client_data, "$TYPE", kind), "$CHALLENGE", &BASE64URL_NOPAD.encode(CHALLENGE));
    let is_expected = is_expected_client(&client_data, kind).unwrap_or(false);
    let run_ceremony = if registers { register } else { authenticate };
    let accepted = run_ceremony(&ceremony, device, &client_data, is_expected, input);
    assert!(is_expected || !accepted, "accepted {}", client_data.escape_ascii());
    Acceptance::of(accepted)
}

/// Whether the client data has the expected type, challenge and origin, and did not come from a
/// cross-origin frame. Returns `None` if the client data is malformed.
fn is_expected_client(client_data: &[u8], expected_kind: &str) -> Option<bool> {
    let members = Members::read(client_data.strip_prefix(b"\xef\xbb\xbf").unwrap_or(client_data))?;
    let [kind, challenge, origin, cross, top] =
        members.values(["type", "challenge", "origin", "crossOrigin", "topOrigin"])?;
    let is_framed = present(cross).is_some_and(|it| it != false) || present(top).is_some();
    Some(kind? == expected_kind && challenge? == BASE64URL_NOPAD.encode(CHALLENGE) && origin? == ORIGIN && !is_framed)
}

/// Whether the RP ID hash and the flags are acceptable. By WebAuthn section 6.1, bit 0 is user
/// present, bit 2 user verified, bit 3 backup eligible and bit 4 backed up.
fn has_good_header(data: &[u8], ceremony: &Ceremony<'_>) -> bool {
    let flag = |bit: u8| data[32] >> bit & 1 == 1;
    data.len() >= HEADER_LEN
        && data[..32] == Sha256::digest(RP_ID)[..]
        && flag(0)
        && (flag(2) || !ceremony.require_user_verification)
        && (flag(3) || !flag(4))
}

/// Runs an authentication ceremony (section 7.2) and returns whether it succeeded. `is_expected`
/// says whether the client data is valid.
fn authenticate(
    ceremony: &Ceremony<'_>,
    device: &Device,
    client: &[u8],
    is_expected: bool,
    input: &mut FuzzInput<'_>,
) -> bool {
    let (last_count, was_eligible) = (input.below(3) as u32, input.one_in(2));
    let mut stored = json!(device.credential);
    (stored["counter"], stored["backup_eligible"]) = (last_count.into(), was_eligible.into());
    let header = [&device.attested[..32], &[0b101 ^ input.below(32) as u8, 0, 0, 0, input.below(4) as u8]].concat();
    let data = input.corrupt(&header);
    let signature = device.authenticator.sign(&data, client);
    let sent = input.corrupt(&signature);

    let verdict = ceremony.authenticate(&serde_json::from_value(stored).unwrap(), client, &data, &sent);
    let count = || u32::from_be_bytes(data[33..HEADER_LEN].try_into().unwrap());
    let is_valid = has_good_header(&data, ceremony)
        && sent == signature
        && (last_count == 0 || count() > last_count)
        && (!was_eligible || data[32] & 0b1000 != 0);
    match &verdict {
        Ok(login) => assert!(is_valid && login.credential.counter() == count(), "accepted {data:x?}"),
        Err(error) => assert!(!(is_valid && is_expected && data == header), "refused {data:x?}: {error}"),
    }
    verdict.is_ok()
}

/// Runs a registration ceremony (section 7.1) and returns whether it succeeded. `is_expected` says
/// whether the client data is valid.
fn register(
    ceremony: &Ceremony<'_>,
    device: &Device,
    client: &[u8],
    is_expected: bool,
    input: &mut FuzzInput<'_>,
) -> bool {
    let is_packed = input.one_in(2);
    let mut genuine = device.attested.clone();
    genuine[32] ^= input.below(32) as u8;
    let data = input.corrupt(&genuine);
    let map = |members: Vec<(&str, Cbor)>| {
        Cbor::Map(members.into_iter().map(|(name, value)| (Cbor::Text(name.into()), value)).collect::<BTreeMap<_, _>>())
    };
    let (format, statement) = if is_packed {
        let signature = Cbor::Bytes(device.authenticator.sign(&data, client));
        ("packed", vec![("alg", Cbor::Integer(device.cose_algorithm)), ("sig", signature)])
    } else {
        ("none", Vec::new())
    };
    let members =
        vec![("fmt", Cbor::Text(format.into())), ("attStmt", map(statement)), ("authData", Cbor::Bytes(data.clone()))];
    let object = serde_cbor_2::to_vec(&map(members)).unwrap();
    let sent = input.corrupt(&object);

    let verdict = ceremony.register(client, &sent);
    match &verdict {
        Ok(made) => {
            let received = attested_data(&sent).unwrap_or(data.clone());
            let id_length = usize::from(u16::from_be_bytes([received[53], received[54]]));
            assert!(has_good_header(&received, ceremony) && received[32] & 0x40 != 0, "accepted {received:x?}");
            assert_eq!(made.credential.id(), &received[55..55 + id_length]);
            let is_attested = received == data && made.credential.public_key() == device.credential.public_key();
            assert!(!is_packed || is_attested, "accepted a statement about other data");
        }
        Err(error) => {
            let is_unmodified = sent == object && data == genuine;
            assert!(!(is_unmodified && is_expected && has_good_header(&data, ceremony)), "refused {data:x?}: {error}");
        }
    }
    verdict.is_ok()
}
