//! Conformance cases for `policies/browser.gate`: password login, the session cookie and CSRF
//! protection.

use serde_json::{Value, json};
use wicketgate_conformance::{PUBLIC_URL, case};

fn login(email: &str) -> Value {
    json!({ "email": email, "password": "correct horse battery" })
}

#[tokio::test]
async fn the_cookie_works_from_sign_up_to_logout() {
    let case = case!().start().await;
    case.get("/").expect(200).await;
    case.get("/assets/app.js").expect(200).await;
    case.get("/app/notes").expect_denied(401, "missing").await;
    let joined = case.post("/signup").json(login("bo@example.com")).expect(204).await;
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
    case.post("/signup").json(login("ada@example.com")).expect_denied(409, "email_taken").await;
    case.finish();
}

#[tokio::test]
async fn another_origin_can_neither_write_nor_log_in() {
    let case = case!().start().await;
    let write = || case.post("/app/notes").header("cookie", case.export("cookie"));
    write().header("origin", PUBLIC_URL).expect(200).await;
    write().header("origin", "https://evil.example").expect_denied(403, "cross_origin").await;
    write().header("sec-fetch-site", "same-site").expect_denied(403, "cross_origin").await;
    for (path, email) in [("/login", "ada@example.com"), ("/signup", "bo@example.com")] {
        let forged = case.post(path).header("origin", "https://evil.example").json(login(email));
        assert!(!forged.expect_denied(403, "cross_origin").await.headers.contains_key("set-cookie"));
    }
    case.finish();
}
