//! Conformance cases for `policies/haven.gate`. This file holds the client-side helpers that they
//! share. `docs/schemes/haven.md` describes the scheme.

mod delegation;
mod login;
mod personal_tokens;
mod providers;
mod registration;

use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use wicketgate_conformance::{Call, Case, Reply};
use wicketgate_protocols::signers::KeySigner;

const ACTION_HEADER: &str = "x-dfns-useraction";

fn base64url(bytes: impl AsRef<[u8]>) -> String {
    BASE64URL_NOPAD.encode(bytes.as_ref())
}

/// Runs an operator's step without recording it in the snapshot.
async fn run_step_unrecorded(case: &Case, verb: &str, target: &str, arguments: Value) -> Value {
    let result = case.engine().run_step(verb, target, &serde_json::from_value(arguments).unwrap()).await;
    serde_json::from_str(&result.unwrap().reveal_json()).unwrap()
}

/// Creates a principal in the sandbox's organisation and returns its id.
async fn principal(case: &Case, name: &str, kind: &str) -> Value {
    let arguments = json!({ "name": name, "tenant": case.export("org_id"), "kind": kind });
    run_step_unrecorded(case, "create", "principal", arguments).await["id"].clone()
}

/// A client's signing key. The string is both the key's seed and its credential id.
struct Key(&'static str);

impl Key {
    fn signer(&self) -> KeySigner {
        KeySigner::p256(self.0.as_bytes())
    }

    fn pem(&self) -> String {
        self.signer().public_key().unwrap().to_pem()
    }

    /// Creates a principal who has this key, and returns the principal's id.
    async fn create_owner(&self, case: &Case, name: &str, kind: &str) -> Value {
        let id = principal(case, name, kind).await;
        let key = json!({ "principal": id, "id": self.0, "public_key": self.pem(), "kind": "Key", "name": "Test" });
        run_step_unrecorded(case, "add", "keys", key).await;
        id
    }

    /// Signs the challenge in `init`, for a login or a user action.
    fn factor(&self, init: &Reply) -> Value {
        let client_data = json!({ "type": "key.get", "challenge": init.text("/challenge") }).to_string();
        let signature = base64url(self.signer().sign(client_data.as_bytes()));
        let assertion = json!({ "credId": self.0, "clientData": base64url(client_data), "signature": signature });
        json!({ "kind": "Key", "credentialAssertion": assertion })
    }

    /// Builds the JSON that registers this key in answer to the challenge in `init`.
    fn new_credential(&self, init: &Reply) -> Value {
        let client_data = json!({ "type": "key.create", "challenge": init.text("/challenge") }).to_string();
        let signed =
            json!({ "clientDataHash": HEXLOWER.encode(&Sha256::digest(&client_data)), "publicKey": self.pem() });
        let signature = HEXLOWER.encode(&self.signer().sign(signed.to_string().as_bytes()));
        let attestation = base64url(json!({ "publicKey": self.pem(), "signature": signature }).to_string());
        let info = json!({ "credId": self.0, "clientData": base64url(client_data), "attestationData": attestation });
        json!({ "credentialKind": "Key", "credentialInfo": info })
    }
}

/// The body that answers the challenge in `init` with one factor.
fn answer(init: &Reply, first_factor: Value) -> Value {
    json!({ "challengeIdentifier": init.text("/challengeIdentifier"), "firstFactor": first_factor })
}

fn login_init<'a>(case: &'a Case, username: &str) -> Call<'a> {
    case.post("/auth/login/init").json(json!({ "orgId": case.export("org_id"), "username": username }))
}

async fn log_in(case: &Case, username: &str, key: &Key) -> String {
    let init = login_init(case, username).unrecorded().expect(200).await;
    case.post("/auth/login").json(answer(&init, key.factor(&init))).unrecorded().expect(200).await.text("/token")
}

/// A bearer token, and the key that signs its user actions.
struct Caller {
    token: String,
    key: Key,
}

impl Caller {
    async fn service_account(case: &Case, roles: &[&str]) -> Self {
        let (key, org) = (Key("robot"), case.export("org_id"));
        let id = key.create_owner(case, "robot", "ServiceAccount").await;
        run_step_unrecorded(case, "set", "membership", json!({ "principal": id, "account": org, "roles": roles }))
            .await;
        let session = run_step_unrecorded(
            case,
            "start",
            "service_account",
            json!({ "principal": id, "org": org, "credential": key.0 }),
        )
        .await;
        Self { token: session["token"].as_str().unwrap().to_owned(), key }
    }

    async fn end_user(case: &Case) -> Self {
        let key = Key("ann-key");
        key.create_owner(case, "ann@example.com", "EndUser").await;
        Self { token: log_in(case, "ann@example.com", &key).await, key }
    }

    fn action_init<'a>(&self, case: &'a Case, method: &str, path: &str, payload: &str) -> Call<'a> {
        let asked = json!({ "userActionHttpMethod": method, "userActionHttpPath": path, "userActionPayload": payload });
        case.post("/auth/action/init").bearer(&self.token).json(asked)
    }

    /// Gets a user action: a single-use token that authorizes exactly this request.
    async fn sign_user_action(&self, case: &Case, method: &str, path: &str, payload: &str) -> String {
        let init = self.action_init(case, method, path, payload).unrecorded().expect(200).await;
        let signed = case.post("/auth/action").bearer(&self.token).json(answer(&init, self.key.factor(&init)));
        signed.unrecorded().expect(200).await.text("/userAction")
    }

    /// Builds a `POST` request that carries a matching user action.
    async fn signed<'a>(&self, case: &'a Case, path: &str, body: Value) -> Call<'a> {
        let action = self.sign_user_action(case, "POST", path, &body.to_string()).await;
        case.post(path).bearer(&self.token).header(ACTION_HEADER, action).json(body)
    }
}

/// Creates an employee, redeems a registration code, and returns the registration challenge.
async fn invitation(case: &Case, username: &str) -> Reply {
    let id = principal(case, username, "CustomerEmployee").await;
    let issued = run_step_unrecorded(case, "issue", "registration_codes", json!({ "principal": id })).await;
    let asked = json!({ "orgId": case.export("org_id"), "username": username, "registrationCode": issued["code"] });
    case.post("/auth/registration/init").json(asked).unrecorded().expect(200).await
}

fn register<'a>(case: &'a Case, invitation: &Reply, body: Value) -> Call<'a> {
    case.post("/auth/registration").bearer(invitation.text("/temporaryAuthenticationToken")).json(body)
}

/// Extracts the code from the next delivered message.
async fn delivered_code(case: &Case) -> String {
    let text = case.next_delivery().await;
    text.split_once("code is ").unwrap().1.lines().next().unwrap().to_owned()
}
