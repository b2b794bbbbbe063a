//! Tests that the sandbox's credentials work only under `--dev`.

use std::time::Instant;

use serde_json::json;

use crate::client::bearer;
use crate::harness::{Project, Server, TIMEOUT};

const POLICY: &str = r#"gate 1
policy p
secret key = env "KEY"
surface api: api_key { from header "X-Key"; prefix "k_" }
surface user: session { from bearer; algorithm HS256; key key; issuer "user" }
surface pass: jwt { from header "X-Pass"; algorithm HS256; key key; issuer "pass"; claims { sub: string } }
service passwords: password {}
route GET "/key" { allow api }
route GET "/session" { allow user }
route GET "/pass" { allow pass }
flow POST "/login" {
  allow anyone
  limit 100 per 1m
  body { name: string, password: secret }
  let who = verify passwords { name: body.name, password: body.password }
  let session = start user { principal: who.id }
  reply { token: session.token }
}
flow POST "/after-lookup" {
  allow anyone
  limit 100 per 1m
  if let demo = find principal { name: "demo" } { fail forbidden }
  create account { name: "made" }
  reply {}
}
sandbox {
  let demo = create principal { name: "demo" }
  set passwords { principal: demo.id, password: "correct horse" }
  issue api { account: "acme" }
  let made = issue api { account: "acme" }
  let session = start user { principal: demo.id }
  let signed = issue pass { sub: "demo" }
  export key = made.token
  export session = session.token
  export pass = signed.token
}
"#;

fn project() -> Project {
    Project::new(POLICY).with(("KEY", "a key from the environment, over 32 bytes"))
}

/// The path that each of the sandbox's credentials opens, with the header that carries it.
fn credentials(project: &Project) -> [(&'static str, String); 3] {
    [
        ("/key", format!("X-Key: {}", project.exported("key"))),
        ("/session", bearer(&project.exported("session"))),
        ("/pass", format!("X-Pass: {}", project.exported("pass"))),
    ]
}

/// Asserts that the server, `explain` and `admin` all accept the sandbox's credentials, or all
/// reject them.
fn assert_sandbox(project: &Project, server: &Server, works: bool) {
    let (status, exit) = if works { (200, 0) } else { (401, 1) };
    for (path, header) in credentials(project) {
        assert_eq!(server.status(&format!("GET {path}"), &header), status, "{path}");
        let explained = project.command("explain policy.gate").args([path, "-H", &header]).output().unwrap();
        assert_eq!(explained.status.code(), Some(exit), "{explained:?}");
    }
    let login = json!({ "name": "demo", "password": "correct horse" });
    assert_eq!(server.send("POST /login", "", &login.to_string()).status, status);
    for (surface, export) in [("api", "key"), ("pass", "pass")] {
        let verify = format!("admin policy.gate verify {surface} token={}", project.exported(export));
        project.run(&verify).assert_exit(exit, &[]);
    }
}

#[test]
fn they_stop_without_dev_and_come_back_with_it() {
    let project = project();
    assert_sandbox(&project, &project.serve("policy.gate --dev"), true);
    let exports = project.read(".wicketgate/sandbox.json");
    let real = project.run("admin policy.gate issue api account=acme");
    let signed = project.run("admin policy.gate issue pass sub=ada").text("token");

    let server = project.serve("policy.gate");
    assert!(server.output().contains("Its credentials are disabled"));
    assert_sandbox(&project, &server, false);
    assert_eq!(server.status("GET /key", &format!("X-Key: {}", real.text("token"))), 200);
    assert_eq!(server.status("GET /pass", &format!("X-Pass: {signed}")), 200);
    assert_eq!(server.status("POST /after-lookup", ""), 200, "a flow that met a hidden row can commit");
    let page = project.run("admin policy.gate list api account=acme limit=1").json();
    assert_eq!(page[0]["id"], real.text("id"), "hidden rows do not shorten a page");
    drop(server);

    assert_sandbox(&project, &project.serve("policy.gate --dev"), true);
    assert_eq!(project.read(".wicketgate/sandbox.json"), exports);
}

#[test]
fn a_running_server_notices_a_sandbox_that_is_installed_later() {
    let project = project();
    let server = project.serve("policy.gate");
    assert_eq!(server.status("POST /after-lookup", ""), 200);
    drop(project.serve("policy.gate --dev"));
    let ([(_, key), ..], started) = (credentials(&project), Instant::now());
    while server.status("GET /key", &key) != 401 {
        assert!(started.elapsed() < TIMEOUT);
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
}
