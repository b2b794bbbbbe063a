//! Conformance cases for `policies/browser.gate`: sign-up by mail, password login, the session
//! cookie and CSRF protection. `teams.gate` has the same logins, so its cases use these helpers.

use serde_json::{Value, json};
use wicketgate_conformance::{Case, PUBLIC_URL, Reply, case};

fn login(email: &str) -> Value {
    json!({ "email": email, "password": "correct horse battery" })
}

/// Asks for a code, and returns the body that confirms it.
pub(crate) async fn confirmation(case: &Case, email: &str) -> Value {
    case.post("/signup").json(json!({ "email": email })).expect(202).await;
    let mut body = login(email);
    body["code"] = case.next_delivery().await.rsplit(' ').next().unwrap().into();
    body
}

/// The last `name=value` that the reply sets for this cookie.
pub(crate) fn cookie(reply: &Reply, name: &str) -> String {
    let lines = reply.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap());
    lines.rev().find(|line| line.starts_with(name)).unwrap().split_once("; ").unwrap().0.to_owned()
}

/// Logs Ada in on a known device, and changes her password there. A login answers `status`.
pub(crate) async fn change_password_on_a_known_device(case: &Case, status: u16) {
    let first = case.post("/login").json(login("ada@example.com")).expect(status).await;
    let known = case.post("/login/known-device").header("cookie", cookie(&first, "__Host-device"));
    let second = known.json(login("ada@example.com")).expect(status).await;
    let change = |from: &Reply, current| {
        let body = json!({ "current": current, "password": "a new long password" });
        case.post("/password").header("cookie", cookie(from, "__Host-session")).json(body)
    };
    change(&second, "a wrong guess").expect_denied(403, "wrong_password").await;
    let changed = change(&second, "correct horse battery").expect(204).await;
    case.note("The other session has ended, and the new one works.");
    change(&first, "a new long password").expect_denied(401, "invalid").await;
    change(&changed, "a new long password").expect(204).await;
}

#[tokio::test]
async fn a_password_change_ends_other_sessions() {
    let case = case!().start().await;
    change_password_on_a_known_device(&case, 204).await;
    case.finish();
}

#[tokio::test]
async fn the_cookie_works_from_sign_up_to_logout() {
    let case = case!().start().await;
    case.get("/").expect(200).await;
    case.get("/assets/app.js").expect(200).await;
    case.get("/app/notes").expect_denied(401, "missing").await;
    let confirmation = confirmation(&case, "bo@example.com").await;
    let joined = case.post("/confirm").json(confirmation.clone()).expect(204).await;
    case.post("/confirm").json(confirmation).expect_denied(400, "bad_code").await;
    let (cookie, attributes) = joined.header("set-cookie").split_once("; ").unwrap();
    assert_eq!(attributes, "Max-Age=43200; Path=/; HttpOnly; Secure; SameSite=Lax");
    case.get("/app/notes").header("cookie", cookie).expect(200).await;
    let left = case.post("/logout").header("cookie", cookie).expect(204).await;
    assert!(left.header("set-cookie").starts_with("__Host-session=; Max-Age=0;"));
    case.get("/app/notes").header("cookie", cookie).expect_denied(401, "invalid").await;
    case.finish();
}

#[tokio::test]
async fn a_login_needs_the_password_of_a_known_address() {
    let case = case!().start().await;
    case.post("/login").json(login("Ada@example.com")).expect(204).await;
    let guess = json!({ "email": "ada@example.com", "password": "a wrong guess" });
    case.post("/login").json(guess).expect_denied(401, "bad_login").await;
    case.post("/login").json(login("nobody@example.com")).expect_denied(401, "bad_login").await;
    case.finish();
}

#[tokio::test]
async fn another_origin_can_neither_write_nor_log_in() {
    let case = case!().start().await;
    let write = || case.post("/app/notes").header("cookie", case.export("cookie"));
    write().header("origin", PUBLIC_URL).expect(200).await;
    write().header("origin", "https://evil.example").expect_denied(403, "cross_origin").await;
    write().header("sec-fetch-site", "same-site").expect_denied(403, "cross_origin").await;
    for (path, body) in
        [("/login", login("ada@example.com")), ("/confirm", confirmation(&case, "bo@example.com").await)]
    {
        let forged = case.post(path).header("origin", "https://evil.example").json(body);
        assert!(!forged.expect_denied(403, "cross_origin").await.headers.contains_key("set-cookie"));
    }
    case.finish();
}
