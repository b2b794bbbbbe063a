//! Conformance cases for `policies/saas.gate`: an identity provider's tokens, tenant isolation and
//! the management of API keys.

use serde_json::json;
use wicketgate_conformance::{Case, case};

/// Returns a token that the sandbox's mock provider signed. The key id is masked in the snapshot,
/// because the key differs from run to run.
fn provider_token<'a>(case: &'a Case, export: &str) -> &'a str {
    let token = case.export(export);
    case.mask(&jsonwebtoken::decode_header(token).unwrap().kid.unwrap(), "stand-in key");
    token
}

#[tokio::test]
async fn a_token_opens_its_own_tenant_as_far_as_its_roles_go() {
    let case = case!().start().await;
    let (admin, viewer) = (provider_token(&case, "admin_token"), provider_token(&case, "viewer_token"));
    case.get("/orgs/acme/projects").bearer(viewer).expect(200).await;
    case.put("/orgs/acme/projects/7").bearer(viewer).expect_denied(403, "forbidden").await;
    case.put("/orgs/acme/projects/7").bearer(admin).expect(200).await;
    case.get("/orgs/globex/projects").bearer(admin).expect_denied(403, "forbidden").await;
    case.get("/keys").bearer(viewer).expect_denied(403, "forbidden").await;
    case.get("/orgs/acme/projects").expect_denied(401, "missing").await;
    case.finish();
}

#[tokio::test]
async fn an_admin_makes_lists_and_revokes_keys() {
    let case = case!().start().await;
    let admin = provider_token(&case, "admin_token");
    case.post("/keys").bearer(admin).json(json!({ "role": "admin" })).expect_denied(403, "forbidden").await;
    let made = case.post("/keys").bearer(admin).json(json!({ "role": "editor" })).expect(201).await;
    let key = made.text("/key");
    case.post("/orgs/acme/projects").bearer(&key).expect(200).await;
    case.post("/orgs/globex/projects").bearer(&key).expect_denied(403, "forbidden").await;
    case.get("/keys").bearer(&key).expect_denied(401, "invalid").await;
    case.get("/keys").bearer(admin).expect(200).await;
    case.delete(&format!("/keys/{}", made.text("/id"))).bearer(admin).expect(204).await;
    case.post("/orgs/acme/projects").bearer(&key).expect_denied(401, "invalid").await;
    case.finish();
}
