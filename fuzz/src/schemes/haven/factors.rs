//! The client side of Haven's authentication factors, for the `schemes` target: raw keys and
//! passkeys that can be registered and can sign challenges.

use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};
use wicketgate_protocols::signers::{Authenticator, KeySigner};

use super::Haven;
use crate::harness::{Call, text};
use crate::schemes::mocks::SITE;
use crate::schemes::scenario::Scenario;

const RP_ID: &str = "localhost";

enum Signer {
    Key(KeySigner),
    Passkey(Authenticator),
}

/// A key or passkey, and the credential id by which the server knows it.
pub(super) struct Factor {
    pub id: String,
    signer: Signer,
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64URL_NOPAD.encode(bytes.as_ref())
}

impl Factor {
    pub(super) fn new(number: usize, is_passkey: bool) -> Self {
        let seed = number.to_string();
        if is_passkey {
            let passkey = Authenticator::eddsa(seed.as_bytes());
            return Self { id: encode(passkey.credential_id()), signer: Signer::Passkey(passkey) };
        }
        Self { id: format!("key-{seed}"), signer: Signer::Key(KeySigner::ed25519(seed.as_bytes())) }
    }

    pub(super) fn public_key(&self) -> String {
        let Signer::Key(key) = &self.signer else { panic!("a passkey's key is in its attestation") };
        key.public_key().unwrap().to_pem()
    }

    /// Builds the JSON that registers this factor.
    pub(super) fn enrol(&self, challenge: &str) -> Json {
        let (kind, client_data, attestation) = match &self.signer {
            Signer::Passkey(passkey) => {
                let made = passkey.create(RP_ID, SITE, challenge.as_bytes());
                ("Fido2", made.client_data_json, made.attestation_object)
            }
            Signer::Key(key) => {
                let client_data = json!({ "type": "key.create", "challenge": challenge }).to_string();
                let (digest, public) = (HEXLOWER.encode(&Sha256::digest(&client_data)), self.public_key());
                let signature =
                    key.sign(json!({ "clientDataHash": digest, "publicKey": public }).to_string().as_bytes());
                let proof = json!({ "publicKey": public, "signature": HEXLOWER.encode(&signature) });
                ("Key", client_data.into(), proof.to_string().into())
            }
        };
        let info =
            json!({ "credId": self.id, "clientData": encode(client_data), "attestationData": encode(attestation) });
        json!({ "credentialKind": kind, "credentialInfo": info })
    }

    /// Builds the JSON that answers a challenge with this factor.
    fn answer(&self, challenge: &str) -> Json {
        let (kind, client_data, data, signature) = match &self.signer {
            Signer::Passkey(passkey) => {
                let got = passkey.get(RP_ID, SITE, challenge.as_bytes());
                ("Fido2", got.client_data_json, Some(encode(got.authenticator_data)), got.signature)
            }
            Signer::Key(key) => {
                let client_data = json!({ "type": "key.get", "challenge": challenge }).to_string();
                let signature = key.sign(client_data.as_bytes());
                ("Key", client_data.into(), None, signature)
            }
        };
        let (client_data, signature) = (encode(client_data), encode(signature));
        let assertion =
            json!({ "credId": self.id, "clientData": client_data, "authenticatorData": data, "signature": signature });
        json!({ "kind": kind, "credentialAssertion": assertion })
    }
}

impl Haven {
    /// Answers the challenge in `offer` with `factors`. The answer is sometimes wrong, incomplete,
    /// late or replayed.
    pub(super) fn sign(
        &self,
        scenario: &mut Scenario<'_>,
        call: Call,
        offer: &Json,
        factors: &[usize],
        caller_expires_at: i64,
    ) -> Option<Json> {
        let (challenge, mistake) = (text(&offer["challenge"]), scenario.input.below(32));
        let mut answers: Vec<Json> = factors.iter().map(|factor| self.factors[*factor].answer(&challenge)).collect();
        let (last, omits_second) = (answers.len() - 1, factors.len() == 2 && scenario.input.one_in(4));
        match mistake {
            _ if omits_second => answers.truncate(1),
            27 => answers[last] = self.factors[factors[last]].answer(&"0".repeat(64)),
            // Factors 0 and 1 belong to service accounts. This picks one that is not the signer's.
            28 => answers[last] = self.factors[usize::from(factors[0] == 0)].answer(&challenge),
            29 => answers[last]["credentialAssertion"]["signature"] = encode([1; 64]).into(),
            30 => answers = vec![answers[0].clone(); 2],
            31 => scenario.wait(300),
            _ => {}
        }
        let body = json!({ "challengeIdentifier": offer["challengeIdentifier"], "firstFactor": answers[0], "secondFactor": answers.get(1) });
        let violations = [
            (omits_second, "second_factor_required"),
            (!omits_second && (27..=30).contains(&mistake), "bad_signature"),
            (!omits_second && mistake == 31, "bad_challenge"),
            (caller_expires_at <= scenario.now, "bad_token"),
        ];
        let call = call.json(&body);
        let reply = scenario.expect(call.clone(), &violations)?;
        if scenario.makes_mistake() {
            scenario.expect(call, &[(true, "bad_challenge")]);
        }
        Some(reply)
    }
}
