//! The `jwt` target, which fuzzes token verification by the `jwt` surface.
//!
//! **Input:** three lines, which hold choices, a header and a payload. The target signs the header
//! and payload, sometimes with the wrong key, may corrupt the token, and sends it as a bearer
//! token. `$ALG` expands to the signing key's algorithm.
//!
//! **Oracle:** `expected`, which applies RFC 7519 and the surface's declaration, and
//! `jsonwebtoken`.
//!
//! **Property:** the surface accepts exactly the tokens that `expected` accepts, with the same
//! identity, whether or not the token is cached. It accepts nothing that `jsonwebtoken` rejects.

use std::sync::LazyLock;

use jsonwebtoken::Validation;
use serde::de::IgnoredAny;
use serde_json::{Value as Json, json};

use crate::Acceptance;
use crate::harness::{Call, Harness, START};
use crate::input::{FuzzInput, lines, replace};
use crate::json::present;
use crate::jws::{KEYS, Key};

const LEEWAY: i64 = 30;

/// One engine for each of [`KEYS`], in the same order.
static HARNESSES: LazyLock<[Harness; 3]> = LazyLock::new(|| {
    KEYS.each_ref().map(|key| {
        let policy = format!(
            r#"gate 1
            policy tokens
            secret signing_key = env "KEY"
            scope read, write
            surface user: jwt {{
              from bearer; algorithm {}; key signing_key; issuer "us"; audience "api"; leeway {LEEWAY}s
              claims {{ sub: string, kind = "user", scope: [scope] = [], level: int? at "app"."level" }}
            }}
            route GET "/" {{ allow user }}"#,
            key.name
        );
        Harness::build(&policy.parse().unwrap(), |builder| builder.environment(|_| Some(key.secret.clone()))).unwrap()
    })
});

/// Runs the target.
pub fn run(input: &[u8]) -> Acceptance {
    let [choices, header, payload] = lines(input);
    let mut input = FuzzInput::new(choices);
    let surface = input.below(3);
    let (key, signer) = (&KEYS[surface], &KEYS[if input.one_in(8) { input.below(3) } else { surface }]);
    let token = signer.sign(&replace(header, "$ALG", signer.name), payload, &mut input);
    let call = Call::new("GET", "/").bearer(&token);
    let answer = HARNESSES[surface].send(&call);
    assert_eq!(HARNESSES[surface].send(&call), answer, "the cache changed the answer");
    match expected(key, &token) {
        Some((true, identity)) => {
            assert!(answer.passed(), "{token} was refused: {answer:?}");
            let level = &answer.body["credentials"]["user"]["level"];
            assert_eq!(json!([answer.body["subject"], answer.body["scopes"], level]), identity);
            cross_check(key, &token);
        }
        Some((false, _)) => assert_eq!(answer.reason, "expired", "{token}"),
        None => assert_eq!(answer.reason, if token.is_empty() { "missing" } else { "invalid" }, "{token}"),
    }
    Acceptance::of(answer.passed())
}

/// The oracle. Returns `None` for an invalid token. Otherwise returns whether the token is
/// unexpired, and its subject, scopes and level.
fn expected(key: &Key, token: &str) -> Option<(bool, Json)> {
    // A header that starts with whitespace is valid JSON, but the surface does not recognize such a
    // token. Base64url turns a leading `{` into `e`.
    let (_, claims) = key.open(token).filter(|_| token.starts_with('e'))?;
    let [exp, nbf, iss, aud, cnf, sub, kind, scope, app] =
        claims.values(["exp", "nbf", "iss", "aud", "cnf", "sub", "kind", "scope", "app"])?;
    let millis = |time: Json| Some((time.as_f64()? * 1000.0).trunc());
    let has_begun = nbf.map_or(Some(0.0), millis)? <= ((START + LEEWAY) * 1000) as f64;
    let audiences: Vec<String> =
        serde_json::from_value(aud.map(|it| if it.is_array() { it } else { json!([it]) })?).ok()?;
    let is_for_us = audiences.iter().any(|it| it == "api");
    let named: Vec<String> = match present(scope) {
        Some(Json::String(names)) => names.split_ascii_whitespace().map(str::to_owned).collect(),
        other => serde_json::from_value(other.unwrap_or(json!([]))).ok()?,
    };
    let scopes: Vec<_> = ["read", "write"].into_iter().filter(|scope| named.iter().any(|it| it == scope)).collect();
    let level = app.unwrap_or_default()["level"].clone();
    let is_unexpired = millis(exp?)? > ((START - LEEWAY) * 1000) as f64;
    // The surface rejects DPoP-bound tokens. If the `cnf` claim is well formed and the token has
    // also expired, the surface reports the expiry.
    let is_binding = |cnf: Json| cnf.as_object().is_some_and(|members| members.len() == 1) && cnf["jkt"].is_string();
    let is_valid = has_begun
        && is_for_us
        && iss? == "us"
        && kind? == "user"
        && present(cnf).is_none_or(|cnf| !is_unexpired && is_binding(cnf))
        && (level.is_null() || level.is_i64());
    is_valid.then_some((is_unexpired, json!([sub?.as_str()?, scopes, level])))
}

/// Asserts that `jsonwebtoken` also accepts the token. Expiry is not compared, because that library
/// reads the system clock.
fn cross_check(key: &Key, token: &str) {
    let (header, _) = key.open(token).unwrap();
    // `jsonwebtoken` checks the types of other registered header members, which Wicketgate ignores.
    if header.names().all(|name| ["alg", "typ", "kid"].contains(&name)) {
        let mut rules = Validation::new(key.algorithm);
        rules.validate_exp = false;
        rules.set_required_spec_claims(&["sub", "iss", "aud"]);
        rules.set_issuer(&["us"]);
        rules.set_audience(&["api"]);
        let verdict = jsonwebtoken::decode::<IgnoredAny>(token, &key.decoding, &rules);
        assert!(verdict.is_ok(), "jsonwebtoken refuses {token}: {verdict:?}");
    }
}
