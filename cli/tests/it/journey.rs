//! Tests the bundled Holdyn policy end to end, from sign-up to the portal, with a crash in between.

use serde_json::json;

use crate::HOLDYN;
use crate::client::{Reply, bearer};
use crate::harness::{Project, Server};

fn call(server: &Server, request: &str, header: &str, body: &str) -> Reply {
    server.send(&request.replacen(' ', " /api/v1/b2b", 1), header, body)
}

#[track_caller]
fn assert_refused(reply: &Reply, status: u16, code: &str) {
    assert_eq!((reply.status, &reply.json()["error"]["code"]), (status, &json!(code)));
}

#[test]
fn the_whole_journey_works_and_survives_a_kill() {
    let project = Project::new(HOLDYN);
    let server = project.serve("policy.gate --dev");
    let owner = r#"{"email":"ops@example.com","password":"correct horse"}"#;
    assert_eq!(call(&server, "POST /auth/signup", "", owner).status, 201);
    let dashboard = bearer(&call(&server, "POST /auth/login", "", owner).text("token"));
    let made = call(&server, "POST /api-keys", &dashboard, r#"{"mode":"live","scopes":["transactions:read"]}"#);
    let (key, tid) = (bearer(&made.text("key")), project.exported("transaction_id"));
    let invitation = format!("POST /transactions/{tid}/access-tokens");
    let invite = call(&server, &invitation, &bearer(&project.exported("api_key")), r#"{"role":"payer","max_uses":1}"#);
    let invite = format!("X-Access-Token: {}", invite.text("token"));
    let portal = bearer(&call(&server, "POST /portal/session", &invite, "").text("session_token"));

    drop(server);
    let server = project.serve("policy.gate --dev");
    assert_eq!(call(&server, "GET /me", &dashboard, "").status, 200);
    assert_eq!(call(&server, "GET /transactions", &key, "").status, 200);
    assert_refused(&call(&server, "POST /transactions", &key, ""), 403, "insufficient_scope");
    assert_eq!(call(&server, &format!("POST /portal/transactions/{tid}/fund"), &portal, "").status, 200);
    assert_refused(&call(&server, "GET /portal/transactions/other", &portal, ""), 403, "insufficient_permission");
    assert_refused(&call(&server, "GET /transactions", &portal, ""), 401, "invalid_api_key");
    assert_refused(&call(&server, "POST /portal/session", &invite, ""), 401, "invalid_access_token");
    assert_eq!(call(&server, &format!("DELETE /api-keys/{}", made.text("id")), &dashboard, "").status, 204);

    drop(server);
    assert_refused(&call(&project.serve("policy.gate --dev"), "GET /transactions", &key, ""), 401, "invalid_api_key");
}
