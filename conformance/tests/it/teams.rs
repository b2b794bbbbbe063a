//! Conformance cases for `policies/teams.gate`: sign-up, invitations, memberships and members'
//! tokens.

use serde_json::json;
use wicketgate_conformance::{Case, case};

use crate::browser::{change_password_on_a_known_device, confirmation, cookie};

/// A user who has signed up, with their new organisation and their session cookie.
struct Founder {
    id: String,
    org: String,
    cookie: String,
}

async fn sign_up(case: &Case, email: &str) -> Founder {
    let joined = case.post("/confirm").json(confirmation(case, email).await).expect(200).await;
    let cookie = cookie(&joined, "__Host-session");
    let org = case.post("/orgs").header("cookie", &cookie).json(json!({ "name": "Works" })).expect(201).await;
    Founder { id: joined.text("/id"), org: org.text("/id"), cookie }
}

#[tokio::test]
async fn a_member_and_their_token_go_together() {
    let case = case!().start().await;
    let (cy, bo) = (sign_up(&case, "cy@example.com").await, sign_up(&case, "bo@example.com").await);
    let at = |path: &str| format!("/orgs/{}/{path}", cy.org);
    let invitation = json!({ "email": "bo@example.com", "role": "viewer" });
    case.post(&at("invitations"))
        .header("cookie", &cy.cookie)
        .header("x-org", &cy.org)
        .json(invitation)
        .expect(202)
        .await;
    let code = json!({ "code": case.next_delivery().await.rsplit(' ').next().unwrap() });
    let accept = |who: &Founder| case.post("/invitations/accept").header("cookie", &who.cookie).json(code.clone());
    accept(&cy).expect_denied(400, "bad_invitation").await;
    accept(&bo).expect(200).await;
    case.get(&at("members")).header("cookie", &cy.cookie).header("x-org", &cy.org).expect(200).await;

    let made = case.post(&at("tokens")).header("cookie", &bo.cookie).header("x-org", &cy.org).expect(201).await;
    let token = made.text("/token");
    case.get(&at("projects")).bearer(&token).expect(200).await;
    case.post(&at("projects")).bearer(&token).expect_denied(403, "forbidden").await;
    case.delete(&at(&format!("members/{}", bo.id)))
        .header("cookie", &cy.cookie)
        .header("x-org", &cy.org)
        .expect(204)
        .await;
    case.get(&at("projects")).bearer(&token).expect_denied(401, "invalid").await;
    case.finish();
}

#[tokio::test]
async fn tokens_end_one_by_one_or_all_at_once() {
    let case = case!().start().await;
    let cy = sign_up(&case, "cy@example.com").await;
    let at = |path: &str| format!("/orgs/{}/{path}", cy.org);
    let make = || case.post(&at("tokens")).header("cookie", &cy.cookie).header("x-org", &cy.org).expect(201);
    let (first, second) = (make().await, make().await);
    case.delete(&at(&format!("tokens/{}", first.text("/id"))))
        .header("cookie", &cy.cookie)
        .header("x-org", &cy.org)
        .expect(204)
        .await;
    case.post(&at("projects")).bearer(first.text("/token")).expect_denied(401, "invalid").await;
    case.post(&at("projects")).bearer(second.text("/token")).expect(200).await;
    case.post("/logout-everywhere").header("cookie", &cy.cookie).header("x-org", &cy.org).expect(204).await;
    case.post(&at("projects")).bearer(second.text("/token")).expect_denied(401, "invalid").await;
    case.finish();
}

#[tokio::test]
async fn an_address_has_one_account_which_needs_its_password() {
    let case = case!().start().await;
    let ada = |password| json!({ "email": "ada@example.com", "password": password, "code": "0" });
    case.post("/login").json(ada("correct horse battery")).expect(200).await;
    case.post("/login").json(ada("a wrong guess")).expect_denied(401, "bad_login").await;
    case.post("/confirm").json(ada("another long password")).expect_denied(400, "bad_code").await;
    case.finish();
}

#[tokio::test]
async fn a_password_change_ends_other_sessions() {
    let case = case!().start().await;
    change_password_on_a_known_device(&case, 200).await;
    case.finish();
}

#[tokio::test]
async fn an_invitation_can_be_withdrawn_and_an_admin_cannot_leave() {
    let case = case!().start().await;
    let cy = sign_up(&case, "cy@example.com").await;
    let call = |method, path: &str| {
        case.request(method, &format!("/orgs/{}/{path}", cy.org)).header("cookie", &cy.cookie).header("x-org", &cy.org)
    };
    let invite = |email| call("POST", "invitations").json(json!({ "email": email, "role": "admin" }));
    invite("cy@example.com").expect_denied(409, "already_in").await;
    invite("bo@example.com").expect(202).await;
    case.next_delivery().await;
    invite("bo@example.com").expect_denied(409, "already_in").await;
    let open = call("GET", "invitations").expect(200).await;
    call("DELETE", &format!("invitations/{}", open.text("/0/id"))).expect(204).await;
    call("DELETE", &format!("members/{}", cy.id)).expect_denied(409, "own_membership").await;
    case.finish();
}
