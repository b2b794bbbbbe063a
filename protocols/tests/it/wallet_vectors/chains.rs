//! Runs the public XRP Ledger and Algorand vectors.

use data_encoding::BASE64;
use serde_json::Value;
use wicketgate_protocols::{algorand, xrpl};

use super::{hex, list, load, named_cases, text};

#[test]
#[ignore = "run by conformance/interop/run"]
fn xrpl_keys_and_signatures() {
    for (name, case) in named_cases("xrpl/api.json", 2) {
        let key: xrpl::PublicKey = text(&case["keypair"]["publicKey"]).parse().unwrap();
        assert_eq!(key.address(), text(&case["address"]), "{name}");
        assert_eq!(key.verify(text(&case["message"]).as_bytes(), &hex(&case["signature"])), Ok(()), "{name}");
        assert_eq!(key.verify(b"other", &hex(&case["signature"])), Err(xrpl::Error::WrongSignature), "{name}");
    }
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn algorand_addresses() {
    for case in list(&load("algorand/sdk-testing.json")["addresses"], 13) {
        let address: algorand::Address = text(&case["address"]).parse().unwrap();
        assert_eq!(address.public_key().as_slice(), hex(&case["public_key"]));
        assert_eq!(address.to_string(), text(&case["address"]));
    }
}

/// All nine transactions, including the rekeyed one, are rejected: a signed transaction is never a
/// login.
#[test]
#[ignore = "run by conformance/interop/run"]
fn algorand_transaction_signatures_are_good_but_are_not_logins() {
    for case in list(&load("algorand/sdk-testing.json")["signed_transactions"], 9) {
        let case = &case["derived"];
        let signer: algorand::Address = text(&case["signer"]).parse().unwrap();
        let (signed, signature) = (hex(&case["signing_data"]), hex(&case["signature"]));
        let key = ed25519_dalek::VerifyingKey::from_bytes(signer.public_key()).unwrap();
        key.verify_strict(&signed, &signature.as_slice().try_into().unwrap()).unwrap();
        for message in [&signed, signed.strip_prefix(b"TX").unwrap()] {
            assert_eq!(signer.verify(message, &signature), Err(algorand::Error::WrongSignature));
        }
    }
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn algorand_signed_bytes() {
    let base64 = |value: &Value| BASE64.decode(text(value).as_bytes()).unwrap();
    for case in list(&load("algorand/sign-bytes.json"), 2) {
        let address: algorand::Address = text(&case["address"]).parse().unwrap();
        let verdict = address.verify(&base64(&case["message_base64"]), &base64(&case["signature_base64"]));
        assert_eq!(verdict.is_ok(), case["valid"], "{}", case["name"]);
    }
}
