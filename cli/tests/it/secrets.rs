//! Gives the server known secrets, and checks that none appears in a log, metric, error or stored
//! file.

use std::fs;
use std::net::TcpListener;

use serde_json::json;

use crate::client::bearer;
use crate::harness::Project;
use crate::{CLUB, CLUB_KEY, HOLDYN, QUICKSTART};

const PASSWORD: &str = "planted-password-41d8cd98";
const SIGNING_SECRET: &str = "planted-signing-secret-9e107d9d372bb682";

/// Looks for the end of each secret, since a prefix or an id in it may be public.
fn assert_absent(secrets: &[String], place: &str, contents: &[u8]) {
    let contents = String::from_utf8_lossy(contents);
    for secret in secrets {
        assert!(!contents.contains(secret.split_at(secret.len() - 16).1), "{secret} is in {place}:\n{contents}");
    }
}

fn assert_not_stored(project: &Project, secrets: &[String], public: &str) {
    let files =
        ["", "-wal"].map(|end| fs::read(project.path(&format!(".wicketgate/store.sqlite{end}"))).unwrap()).concat();
    assert!(String::from_utf8_lossy(&files).contains(public), "the search would find a secret if it were there");
    assert_absent(secrets, "the store", &files);
}

#[test]
fn no_log_metric_error_or_stored_byte_holds_a_secret() {
    let project = Project::new(HOLDYN).with(("B2B_DASHBOARD_SESSION_SECRET", SIGNING_SECRET));
    drop(project.serve("policy.gate --dev"));
    let project = project.with(("B2B_PORTAL_SESSION_SECRET", SIGNING_SECRET));
    let mut server = project.serve("policy.gate --decision-log - --private-listen 127.0.0.1:0");
    let call =
        |request: &str, header: &str, body: &str| server.send(&request.replacen(' ', " /api/v1/b2b", 1), header, body);
    let owner = json!({ "email": "ops@example.com", "password": PASSWORD }).to_string();
    let session = call("POST /auth/signup", "", &owner).text("token");
    let key =
        call("POST /api-keys", &bearer(&session), r#"{"mode":"live","scopes":["transactions:read"]}"#).text("key");
    assert_eq!(call(&format!("GET /transactions?key={key}"), &bearer(&key), "").status, 200);
    let sandbox = ["api_key", "password"].map(|name| project.exported(name));
    let secrets = [&[PASSWORD.into(), SIGNING_SECRET.into(), session, key][..], &sandbox].concat();

    let mut said = String::new();
    for secret in &secrets {
        let misplaced = [
            call("POST /transactions", &bearer(&format!("{secret}0")), ""),
            call("GET /me", &format!("Authorization: {secret}"), ""),
            call(&format!("GET /nowhere?token={secret}"), "", ""),
            call("POST /portal/session", &format!("X-Access-Token: {secret}"), ""),
            call("POST /auth/login", "", &json!({ "email": "nobody@example.com", "password": secret }).to_string()),
            call("POST /auth/login", "", &json!({ "email": secret, "password": [secret] }).to_string()),
            call("POST /auth/login", "", &format!(r#"{{"password":"{secret}"#)),
        ];
        assert!(misplaced.iter().all(|reply| reply.status >= 400), "{misplaced:?}");
        let commands = [
            project.run_with_input("explain policy.gate /api/v1/b2b/transactions -H @-", &bearer(secret)),
            project.run_with_input("explain policy.gate /api/v1/b2b/me -H @- --format json", &bearer(secret)),
            project.run(&format!("explain policy.gate /api/v1/b2b/me?token={secret} -H {secret}")),
            project.run(&format!("admin policy.gate verify api token={secret}")),
            project.run(&format!("admin policy.gate verify api {secret}")),
            project.run(&format!("admin policy.gate verify token={secret}")),
        ];
        said += &format!("{misplaced:?}{commands:?}");
    }
    assert_absent(&secrets, "a reply or a command's output", said.as_bytes());
    let metrics = server.send_to_admin("GET /metrics").body;
    assert!(metrics.contains(r#"decision="deny""#));
    assert_absent(&secrets, "the metrics", metrics.as_bytes());
    assert_eq!(server.status("GET /last", ""), 404);
    server.await_output(r#""path":"/last""#, 1);
    assert_absent(&secrets, "the log", server.output().as_bytes());
    assert_not_stored(&project, &secrets, "ops@example.com");
}

#[test]
fn refresh_tokens_are_stored_hashed() {
    let project = Project::new(CLUB).with(CLUB_KEY);
    let server = project.serve("policy.gate");
    let first = server.send("POST /join", "", "");
    let second = server.send("POST /refresh", "", &json!({ "refresh": first.text("refresh") }).to_string());
    let secrets = [first.text("token"), first.text("refresh"), second.text("token"), second.text("refresh")];
    assert_not_stored(&project, &secrets, "home");
}

#[test]
fn no_error_about_a_setting_quotes_it() {
    let hanging_up = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = hanging_up.local_addr().unwrap();
    std::thread::spawn(move || hanging_up.incoming().for_each(drop));
    let url = |scheme| format!("{scheme}://user:{PASSWORD}@{address}/0");
    for (policy, variable, value) in [
        (QUICKSTART, "WICKETGATE_STORE", url("postgres")),
        (QUICKSTART, "WICKETGATE_STORE", url("mysql")),
        (QUICKSTART, "WICKETGATE_REDIS", url("redis")),
        (CLUB, "CLUB_SESSION_KEY", PASSWORD.to_owned()),
        (CLUB, "CLUB_SESSION_KEY_FILE", PASSWORD.to_owned()),
    ] {
        let project = Project::new(policy).with((variable, &value));
        let said = [
            project.run("serve policy.gate --listen 127.0.0.1:0").assert_exit(2, &["help:"]),
            project.run("serve --help"),
        ];
        assert_absent(&[PASSWORD.to_owned()], variable, format!("{said:?}").as_bytes());
    }
}
