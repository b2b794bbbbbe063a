//! Conformance cases for `policies/holdyn.gate`. This file holds the helpers that they share.
//! `docs/schemes/holdyn.md` describes the scheme.

mod access_tokens;
mod api_keys;
mod dashboard;
mod portal;
mod surfaces;

use serde_json::{Value, json};
use wicketgate_conformance::{Call, Case, Reply, Setup};

const DASHBOARD_SECRET: &str = "the dashboard's secret, 32 bytes or more";
const PORTAL_SECRET: &str = "the portal's secret, also 32 bytes or more";
const TRANSACTION: &str = "/portal/transactions/b2btxn_sandbox";
const FUND: &str = "/portal/transactions/b2btxn_sandbox/fund";

fn with_secrets(setup: Setup, dashboard: &str, portal: &str) -> Setup {
    setup.env("B2B_DASHBOARD_SESSION_SECRET", dashboard).env("B2B_PORTAL_SESSION_SECRET", portal)
}

async fn start(setup: Setup) -> Case {
    with_secrets(setup, DASHBOARD_SECRET, PORTAL_SECRET).start().await
}

fn log_in<'a>(case: &'a Case, email: &str, password: &str) -> Call<'a> {
    case.post("/auth/login").json(json!({ "email": email, "password": password }))
}

fn sign_up<'a>(case: &'a Case, email: &str, password: &str) -> Call<'a> {
    case.post("/auth/signup").json(json!({ "email": email, "password": password }))
}

async fn dashboard_session(case: &Case) -> String {
    log_in(case, case.export("email"), case.export("password")).unrecorded().expect(200).await.text("/token")
}

/// A request that issues an access token for the sandbox's transaction.
fn invite(case: &Case, body: Value) -> Call<'_> {
    case.post("/transactions/b2btxn_sandbox/access-tokens").bearer(case.export("api_key")).json(body)
}

/// A request that exchanges an access token for a portal session.
fn exchange<'a>(case: &'a Case, invitation: &Reply) -> Call<'a> {
    case.post("/portal/session").header("X-Access-Token", invitation.text("/token"))
}

async fn portal_session(case: &Case, role: &str) -> String {
    let invitation = invite(case, json!({ "role": role })).unrecorded().expect(201).await;
    exchange(case, &invitation).unrecorded().expect(200).await.text("/session_token")
}

/// Verifies a token with `jsonwebtoken` and returns its claims.
fn verified_claims(token: &str, secret: &str) -> Value {
    let mut validation = jsonwebtoken::Validation::new(jsonwebtoken::Algorithm::HS256);
    // `jsonwebtoken` would compare `exp` with the system clock instead of the case's clock.
    validation.validate_exp = false;
    jsonwebtoken::decode(token, &jsonwebtoken::DecodingKey::from_secret(secret.as_bytes()).unwrap(), &validation)
        .unwrap()
        .claims
}
