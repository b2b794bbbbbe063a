//! Conformance cases for `policies/pers.gate`. This file holds the helpers that they share.
//! `docs/schemes/pers.md` describes the scheme.

mod dpop;
mod exchange;
mod tenants;
mod tiers;

use serde_json::{Value, json};
use wicketgate_conformance::{Call, Case, Jwt, Reply, Setup};
use wicketgate_protocols::jose::{Algorithm, SigningKey};

fn new_pem() -> String {
    SigningKey::generate_pem(Algorithm::ES256).unwrap()
}

fn key_of(pem: &str) -> SigningKey {
    SigningKey::from_pem(Algorithm::ES256, pem).unwrap()
}

/// Masks a key's public values in the snapshot, because keys are generated for each run.
fn mask_key(case: &Case, key: &SigningKey, owner: &str) {
    for member in ["kid", "x", "y"] {
        case.mask(key.public_jwk().unwrap()[member].as_str().unwrap(), &format!("{owner} {member}"));
    }
}

async fn start(setup: Setup) -> Case {
    let pem = new_pem();
    let case = setup.env("PERS_SIGNING_KEY", &pem).start().await;
    mask_key(&case, &key_of(&pem), "our");
    case.mask(Jwt::decode(case.export("provider_token")).unwrap().header["kid"].as_str().unwrap(), "stand-in kid");
    case
}

/// Starts a request that carries the sandbox's project key.
fn with_project_key<'a>(case: &'a Case, method: &str, path: &str) -> Call<'a> {
    case.request(method, path).header("X-Project-Key", case.export("project_key"))
}

fn exchange(case: &Case, body: Value) -> Call<'_> {
    with_project_key(case, "POST", "/auth/token").json(body)
}

fn refresh<'a>(case: &'a Case, tokens: &Reply) -> Call<'a> {
    with_project_key(case, "POST", "/auth/refresh").json(json!({ "refreshToken": tokens.text("/refreshToken") }))
}

/// A request that exchanges the provider token of the sandbox's user in this tier for a session.
fn log_in<'a>(case: &'a Case, tier: &str) -> Call<'a> {
    let export = match tier {
        "business" => "business_provider_token",
        "tenant" => "admin_provider_token",
        _ => "provider_token",
    };
    exchange(case, json!({ "authToken": case.export(export), "authType": tier }))
}

async fn access_token(case: &Case, tier: &str) -> String {
    log_in(case, tier).unrecorded().expect(200).await.text("/accessToken")
}

fn claims(tokens: &Reply, pointer: &str) -> Value {
    Jwt::decode(&tokens.text(pointer)).unwrap().claims
}
