//! Conformance cases for `policies/immersve.gate`. This file holds the wallet client that they
//! share. `docs/schemes/immersve.md` describes the scheme.

mod access;
mod contracts;
mod login;
mod older_flow;
mod sessions;

use data_encoding::{BASE64, HEXLOWER, HEXUPPER};
use serde_json::{Value, json};
use wicketgate_conformance::{Call, Case, Reply, Setup, in_repository};
use wicketgate_protocols::signers::{AlgorandWallet, EvmWallet, XrplWallet};

const SITE: &str = "http://localhost:3000";

/// Starts a case with a fixed signing key. The key's thumbprint is in each token's header, so a
/// generated key would change the snapshots.
async fn start(setup: Setup) -> Case {
    let key = std::fs::read_to_string(in_repository("protocols/tests/it/jose/keys/rsa.pkcs8.pem")).unwrap();
    setup.env("IMMERSVE_SESSION_KEY", key).start().await
}

enum Wallet {
    Evm(EvmWallet),
    Algorand(AlgorandWallet),
    Xrpl(XrplWallet),
}

impl Wallet {
    fn evm(seed: &str) -> Self {
        Self::Evm(EvmWallet::from_seed(seed.as_bytes()))
    }

    /// The body for `/auth/login-init` or `/auth/signup`, with `changes` overriding its members.
    fn init(&self, case: &Case, changes: Value) -> Value {
        let own = match self {
            Self::Evm(_) => {
                json!({ "loginMethod": "siwe", "network": "polygon-amoy", "address": self.address(), "url": SITE })
            }
            Self::Algorand(_) => {
                json!({ "loginMethod": "algorand", "network": "algorand-testnet", "address": self.address() })
            }
            Self::Xrpl(wallet) => {
                json!({ "loginMethod": "xrpl", "network": "xahau-testnet", "publicKey": wallet.public_key().to_string() })
            }
        };
        let client = case.export("client_application_id");
        merged([own, json!({ "clientApplicationId": client, "scopes": ["cardholder-partner"] }), changes])
    }

    fn address(&self) -> String {
        match self {
            Self::Evm(wallet) => wallet.address().to_string(),
            Self::Algorand(wallet) => wallet.address().to_string(),
            Self::Xrpl(wallet) => wallet.public_key().address(),
        }
    }

    fn sign(&self, message: &str) -> String {
        match self {
            Self::Evm(wallet) => format!("0x{}", HEXLOWER.encode(&wallet.sign(message.as_bytes()))),
            Self::Algorand(wallet) => BASE64.encode(&wallet.sign(message.as_bytes())),
            Self::Xrpl(wallet) => HEXUPPER.encode(&wallet.sign(&HEXUPPER.decode(message.as_bytes()).unwrap())),
        }
    }

    /// A request for a login challenge, with `autoSignup` set.
    fn request_challenge<'a>(&self, case: &'a Case, changes: Value) -> Call<'a> {
        case.post("/auth/login-init").json(merged([json!({ "autoSignup": true }), self.init(case, changes)]))
    }

    /// A request that completes a login by signing its challenge.
    fn answer<'a>(&self, case: &'a Case, login: &Reply) -> Call<'a> {
        complete(case, login, &self.sign(&message(login)))
    }

    async fn log_in(&self, case: &Case, changes: Value) -> Reply {
        let login = self.request_challenge(case, changes).unrecorded().expect(200).await;
        self.answer(case, &login).unrecorded().expect(200).await
    }
}

/// Merges JSON objects. A later member overrides an earlier one, and `null` removes the member.
fn merged<const N: usize>(objects: [Value; N]) -> Value {
    let mut members: serde_json::Map<_, _> = objects.iter().flat_map(|it| it.as_object().unwrap().clone()).collect();
    members.retain(|_, value| !value.is_null());
    members.into()
}

fn message(login: &Reply) -> String {
    login.text("/signingChallenge/message")
}

fn complete<'a>(case: &'a Case, login: &Reply, signature: &str) -> Call<'a> {
    case.post("/auth/login-complete").json(json!({ "loginRequestId": login.text("/id"), "signature": signature }))
}

fn cards<'a>(case: &'a Case, tokens: &Reply) -> Call<'a> {
    case.get("/api/cards").bearer(tokens.text("/accessToken"))
}

/// Creates another partner with a client application that allows the same origin.
async fn other_partners_client(case: &Case, partner_name: &str) -> Value {
    let partner = case.step("create", "account", json!({ "name": partner_name })).await;
    case.step("create", "client", json!({ "account": partner["id"], "name": "Rival app", "origins": [SITE] })).await
}

/// Sends the request, and panics unless the only validation error is for the field at `path`.
async fn expect_invalid_field(call: Call<'_>, path: &str) -> Reply {
    let reply = call.expect_denied(400, "INVALID_REQUEST_INPUT").await;
    assert_eq!((reply.text("/errors/0/path"), reply.json["errors"].as_array().unwrap().len()), (path.to_owned(), 1));
    reply
}
