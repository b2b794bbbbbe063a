//! In-process mocks of what the `schemes` target's policies depend on: an OpenID provider, Holdyn's
//! application backend, and a store that can simulate an outage. None of them opens a socket.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use serde_json::{Value as Json, json};
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Commit, Http, MemoryStore, Outage, Query, Row, RowKey, Store, Write, async_trait};

use crate::harness::KEY;
use crate::input::FuzzInput;
use crate::jws::KEYS;

pub(super) const ISSUER: &str = "https://id.example";
pub(super) const AUDIENCE: &str = "client";
pub(super) const SITE: &str = "http://localhost:3000";

/// The value of an environment variable that a policy reads. Development mode generates the secrets
/// that are not listed.
pub(super) fn setting(variable: &str) -> Option<String> {
    let value = match variable {
        "IMMERSVE_SESSION_KEY" => include_str!("../../../protocols/tests/it/jose/keys/rsa.pkcs8.pem"),
        "PERS_SIGNING_KEY" => include_str!("../../../protocols/tests/it/jose/keys/p256.pkcs8.pem"),
        "B2B_APPLICATION_URL" => "https://application.example",
        "HAVEN_SSO_CLIENT_SECRET" => KEY,
        _ if variable.ends_with("_ISSUER") => ISSUER,
        _ if variable.ends_with("_AUDIENCE") || variable.ends_with("_CLIENT_ID") => AUDIENCE,
        _ => return None,
    };
    Some(value.to_owned())
}

/// Signs an ID token as the mock provider. `claims` overrides the default claims.
pub(super) fn id_token(subject: &str, now: i64, claims: Json) -> String {
    let mut payload = json!({ "iss": ISSUER, "aud": AUDIENCE, "sub": subject, "iat": now, "exp": now + 600 });
    payload.as_object_mut().unwrap().extend(claims.as_object().unwrap().clone());
    let header = json!({ "alg": "ES256", "kid": KEYS[0].jwk["kid"] });
    KEYS[0].sign(header.to_string().as_bytes(), payload.to_string().as_bytes(), &mut FuzzInput::new(&[]))
}

/// Reads a parameter from a query string or form body. Panics if it is missing.
pub(super) fn parameter(form: &str, name: &str) -> String {
    url::form_urlencoded::parse(form.as_bytes()).find(|(key, _)| key == name).unwrap().1.into_owned()
}

/// Answers the engine's outgoing HTTP requests.
pub(super) struct MockHttp;

#[async_trait]
impl Http for MockHttp {
    async fn send(&self, request: http::Request<Bytes>, _: Duration) -> Result<http::Response<Bytes>, Outage> {
        let body = match request.uri().path() {
            "/.well-known/openid-configuration" => json!({
                "issuer": ISSUER,
                "jwks_uri": format!("{ISSUER}/keys"),
                "authorization_endpoint": format!("{ISSUER}/authorize"),
                "token_endpoint": format!("{ISSUER}/token"),
            }),
            "/keys" => json!({ "keys": [KEYS[0].jwk] }),
            // The mock's authorization code is the ID token itself, so it needs no state.
            "/token" => json!({ "id_token": parameter(str::from_utf8(request.body()).unwrap(), "code") }),
            // A mock transaction's id is the id of the account that owns it.
            path => {
                let id = path.strip_prefix("/internal/transactions/").unwrap();
                json!({ "id": id, "account": id, "status": "draft" })
            }
        };
        Ok(http::Response::new(body.to_string().into()))
    }
}

/// An in-memory store that reports an outage while `is_down` is set.
#[derive(Default)]
pub(super) struct FailingStore {
    pub is_down: AtomicBool,
    rows: MemoryStore,
}

impl FailingStore {
    fn rows(&self) -> Result<&MemoryStore, Outage> {
        if self.is_down.load(Ordering::Relaxed) { Err(Outage::new("the store is down")) } else { Ok(&self.rows) }
    }
}

#[async_trait]
impl Store for FailingStore {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        self.rows()?.get(key).await
    }

    async fn list(&self, query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        self.rows()?.list(query).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, Outage> {
        self.rows()?.commit(writes).await
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        self.rows()?.sweep(now).await
    }
}
