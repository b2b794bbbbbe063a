//! Runs the test vectors of WebAuthn Level 3.

use serde_json::{Value, json};
use wicketgate_protocols::{
    public_key::PublicKey,
    webauthn::{Ceremony, Credential, Error},
};

use super::{hex, list, load, text};

/// The expected result of each registration.
fn choices() -> [(&'static str, Result<(), Error>); 15] {
    let algorithm = |name: &str| Err(Error::UnsupportedAlgorithm(name.to_owned()));
    let format = |name: &str| Err(Error::UnsupportedFormat(name.to_owned()));
    [
        ("none-es256", Ok(())),
        ("packed-self-es256", Ok(())),
        ("none-es256-crossOrigin", Err(Error::CrossOrigin)),
        ("none-es256-topOrigin", Err(Error::CrossOrigin)),
        ("none-es256-long-credential-id", Ok(())),
        ("packed-es256", Ok(())),
        ("packed-es384", algorithm("ES384")),
        ("packed-es512", algorithm("ES512")),
        ("packed-rs256", Ok(())),
        ("packed-eddsa", Ok(())),
        ("packed-ed448", algorithm("Ed448")),
        ("tpm-es256", format("tpm")),
        ("android-key-es256", format("android-key")),
        ("apple-es256", format("apple")),
        ("fido-u2f-es256", format("fido-u2f")),
    ]
}

fn register(part: &Value, client_data: &[u8], require_user_verification: bool) -> Result<Credential, Error> {
    ceremony(&hex(&part["challenge"]), require_user_verification)
        .register(client_data, &hex(&part["attestationObject"]))
        .map(|verified| verified.credential)
}

fn authenticate(part: &Value, stored: &Credential, require_user_verification: bool) -> Result<(), Error> {
    let [client_data, data, signature] =
        ["clientDataJSON", "authenticatorData", "signature"].map(|key| hex(&part[key]));
    ceremony(&hex(&part["challenge"]), require_user_verification)
        .authenticate(stored, &client_data, &data, &signature)
        .map(drop)
}

fn ceremony(challenge: &[u8], require_user_verification: bool) -> Ceremony<'_> {
    Ceremony { rp_id: "example.org", origins: &["https://example.org"], challenge, require_user_verification }
}

/// The record that a refused ES256 registration would have left.
fn es256_credential(case: &Value) -> Credential {
    let cose = hex(&case["derived"]["credential_public_key"]);
    let start = hex(&json!("3059301306072a8648ce3d020106082a8648ce3d03010703420004"));
    let key = PublicKey::from_der(&[&start, &cose[10..42], &cose[45..]].concat()).unwrap();
    let backup_eligible = &case["derived"]["registration_flags"]["be"];
    serde_json::from_value(json!({ "id": "AA", "key": key, "counter": 0, "backup_eligible": backup_eligible })).unwrap()
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn w3c_level_3() {
    let file = load("webauthn/w3c-level3.json");
    for (case, (id, verdict)) in list(&file["cases"], 15).iter().zip(choices()) {
        assert_eq!(text(&case["id"]), id);
        let (registration, assertion) = (&case["registration"], &case["authentication"]);
        let client_data = hex(&registration["clientDataJSON"]);
        let registered = register(registration, &client_data, false);
        assert_eq!(registered.clone().map(drop), verdict, "{id}");
        match registered {
            Ok(stored) => {
                assert_eq!(stored.id(), hex(&registration["credential_id"]), "{id}");
                assert_eq!(authenticate(assertion, &stored, false), Ok(()), "{id}");

                let if_verified = |flags: &str| match case["derived"][flags]["uv"].as_bool().unwrap() {
                    true => Ok(()),
                    false => Err(Error::UserNotVerified),
                };
                assert_eq!(register(registration, &client_data, true).map(drop), if_verified("registration_flags"));
                assert_eq!(authenticate(assertion, &stored, true), if_verified("authentication_flags"), "{id}");

                let mut altered = assertion.clone();
                altered["clientDataJSON"] = json!(format!("{}20", text(&assertion["clientDataJSON"])));
                assert_eq!(authenticate(&altered, &stored, false), Err(Error::WrongSignature), "{id}");
                if case["derived"]["fmt"] == "packed" {
                    let altered = [client_data.as_slice(), b" "].concat();
                    assert_eq!(register(registration, &altered, false), Err(Error::WrongAttestation), "{id}");
                }
            }
            Err(Error::CrossOrigin) => {
                assert_eq!(authenticate(assertion, &es256_credential(case), false), Err(Error::CrossOrigin), "{id}");
            }
            Err(Error::UnsupportedFormat(_)) => {
                assert_eq!(authenticate(assertion, &es256_credential(case), false), Ok(()), "{id}");
            }
            // No credential of a refused algorithm can be stored, so there is no assertion to try.
            Err(error) => assert!(matches!(error, Error::UnsupportedAlgorithm(_)), "{id}"),
        }
    }
}
