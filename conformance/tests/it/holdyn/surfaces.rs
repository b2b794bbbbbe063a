//! Holdyn's cases for credential confusion: no surface accepts another surface's credential, and
//! the JWT surfaces accept only their own algorithm, secret and `kind` claim.

use base64_simd::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};
use wicketgate_conformance::{Case, START, case};

use super::{
    DASHBOARD_SECRET, PORTAL_SECRET, TRANSACTION, dashboard_session, invite, portal_session, start, with_secrets,
};

/// Sends each surface's credential to every source of every other surface, and expects a denial.
async fn assert_surfaces_are_isolated(case: &Case) {
    let access_token = invite(case, json!({ "role": "payer" })).unrecorded().expect(201).await.text("/token");
    let credentials = [
        ("api", case.export("api_key").to_owned()),
        ("dashboard", dashboard_session(case).await),
        ("access_token", access_token),
        ("portal", portal_session(case, "payer").await),
    ];
    let sources = [
        ("api", "GET", "/transactions", None, "invalid_api_key"),
        ("dashboard", "GET", "/me", None, "invalid_dashboard_session"),
        ("access_token", "POST", "/portal/session", Some("X-Access-Token"), "invalid_access_token"),
        ("portal", "GET", TRANSACTION, Some("X-Portal-Session"), "invalid_portal_session"),
        ("portal", "GET", TRANSACTION, None, "invalid_portal_session"),
    ];
    for (owner, credential) in &credentials {
        let send = |method, path, header| match header {
            Some(name) => case.request(method, path).header(name, credential),
            None => case.request(method, path).bearer(credential),
        };
        // Use the credential on its own surface first, so that it is cached when the other surfaces
        // see it.
        for (_, method, path, header, _) in sources.into_iter().filter(|source| source.0 == *owner) {
            send(method, path, header).unrecorded().expect(200).await;
        }
        for (surface, method, path, header, code) in sources.into_iter().filter(|source| source.0 != *owner) {
            case.note(&format!("{owner} at {surface}"));
            send(method, path, header).expect_denied(401, code).await;
        }
    }
}

#[tokio::test]
async fn no_credential_opens_another_surface() {
    let case = start(case!()).await;
    assert_surfaces_are_isolated(&case).await;
    case.finish();
}

#[tokio::test]
async fn no_credential_opens_another_surface_with_equal_secrets() {
    let case = with_secrets(case!(), PORTAL_SECRET, PORTAL_SECRET).start().await;
    assert_surfaces_are_isolated(&case).await;
    case.note("Every claim of both kinds, so that only `kind` tells them apart.");
    let [dashboard, portal] = jwt_surfaces();
    for (surface, other) in [(&dashboard, &portal), (&portal, &dashboard)] {
        let mut claims = other.claims.clone();
        claims.as_object_mut().unwrap().extend(surface.claims.as_object().unwrap().clone());
        let token = mint(Algorithm::HS256, &claims, PORTAL_SECRET);
        case.get(surface.path).bearer(&token).unrecorded().expect(200).await;
        case.get(other.path).bearer(&token).expect_denied(401, other.invalid).await;
    }
    case.finish();
}

/// A JWT surface: a path that needs it, its secret, its error code and a valid set of claims.
struct JwtSurface {
    path: &'static str,
    secret: &'static str,
    invalid: &'static str,
    claims: Value,
}

/// The dashboard and portal surfaces, with the claims that the scheme documents.
fn jwt_surfaces() -> [JwtSurface; 2] {
    let (iat, exp) = (START.seconds() - 60, START.seconds() + 60);
    let dashboard =
        json!({ "sub": "6432f7", "email": "a@example.com", "kind": "dashboard_session", "iat": iat, "exp": exp });
    let portal = json!({
        "sub": "6432fa",
        "tid": "b2btxn_sandbox",
        "role": "payer",
        "perms": ["view_transaction", "fund_transaction"],
        "kind": "portal_session",
        "iat": iat,
        "exp": exp,
    });
    [
        JwtSurface { path: "/me", secret: DASHBOARD_SECRET, invalid: "invalid_dashboard_session", claims: dashboard },
        JwtSurface { path: TRANSACTION, secret: PORTAL_SECRET, invalid: "invalid_portal_session", claims: portal },
    ]
}

fn mint(algorithm: Algorithm, claims: &Value, secret: &str) -> String {
    jsonwebtoken::encode(&Header::new(algorithm), claims, &EncodingKey::from_secret(secret.as_bytes()).unwrap())
        .unwrap()
}

#[tokio::test]
async fn jwts_minted_elsewhere_verify() {
    let case = start(case!()).await;
    for surface in jwt_surfaces() {
        let reply =
            case.get(surface.path).bearer(mint(Algorithm::HS256, &surface.claims, surface.secret)).expect(200).await;
        assert_eq!(reply.json["subject"], surface.claims["sub"]);
    }
    case.finish();
}

#[tokio::test]
async fn only_hs256_with_the_surfaces_own_secret_verifies() {
    let case = start(case!()).await;
    for (surface, other_secret) in jwt_surfaces().into_iter().zip([PORTAL_SECRET, DASHBOARD_SECRET]) {
        let genuine = mint(Algorithm::HS256, &surface.claims, surface.secret);
        let [_, payload, signature] = genuine.split('.').collect::<Vec<_>>()[..] else { panic!("{genuine}") };
        let header = |algorithm: &str| URL_SAFE_NO_PAD.encode_to_string(json!({ "alg": algorithm }).to_string());
        let mut expired = surface.claims.clone();
        expired["exp"] = json!(START.seconds() - 1);
        for (what, token) in [
            ("`alg: none`, unsigned.", format!("{}.{payload}.", header("none"))),
            ("`alg: none`, with the signature kept.", format!("{}.{payload}.{signature}", header("none"))),
            ("Relabelled RS256.", format!("{}.{payload}.{signature}", header("RS256"))),
            ("Signed with the right secret, as HS512.", mint(Algorithm::HS512, &surface.claims, surface.secret)),
            ("Signed with the other surface's secret.", mint(Algorithm::HS256, &surface.claims, other_secret)),
            ("Forged and also past its time.", mint(Algorithm::HS256, &expired, other_secret)),
        ] {
            case.note(what);
            case.get(surface.path).bearer(token).expect_denied(401, surface.invalid).await;
        }
    }
    case.finish();
}

#[tokio::test]
async fn a_jwt_needs_exp_and_the_exact_kind() {
    let case = start(case!()).await;
    for surface in jwt_surfaces() {
        let upper_case = json!(surface.claims["kind"].as_str().unwrap().to_uppercase());
        for (claim, value) in [("exp", None), ("exp", Some(json!("never"))), ("kind", None), ("kind", Some(upper_case))]
        {
            let mut claims = surface.claims.clone();
            claims.as_object_mut().unwrap().shift_remove(claim);
            claims.as_object_mut().unwrap().extend(value.map(|value| (claim.to_owned(), value)));
            case.get(surface.path)
                .bearer(mint(Algorithm::HS256, &claims, surface.secret))
                .expect_denied(401, surface.invalid)
                .await;
        }
    }
    case.finish();
}

#[tokio::test]
async fn the_bearer_scheme_is_read_in_any_case() {
    let case = start(case!()).await;
    let (dashboard, portal) = (dashboard_session(&case).await, portal_session(&case, "viewer").await);
    for (path, credential) in [("/transactions", case.export("api_key")), ("/me", &dashboard), (TRANSACTION, &portal)] {
        case.get(path).header("authorization", format!("bearer {credential}")).expect(200).await;
        case.get(path).header("authorization", format!("BEARER  {credential}")).unrecorded().expect(200).await;
    }
    case.finish();
}
