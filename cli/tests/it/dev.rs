//! Tests `serve --dev`: its generated secrets, its sandbox and its explanations of denials.

use std::fs;
use std::process::Command;

use crate::client::bearer;
use crate::harness::Project;
use crate::{CLUB, HOLDYN, QUICKSTART};

fn accounts(project: &Project) -> usize {
    project.run("admin policy.gate list account").json().as_array().unwrap().len()
}

#[test]
fn secrets_and_the_sandbox_are_made_once_and_kept_private() {
    // ES256 signs differently every time, which must not pass for a change of the sandbox.
    let project = Project::new(&CLUB.replace("HS256", "ES256"));
    drop(project.serve("policy.gate --dev"));
    let exports = project.read(".wicketgate/sandbox.json");
    fs::remove_file(project.path(".wicketgate/sandbox.json")).unwrap();
    project.write("policy.gate", project.read("policy.gate").replace("\"/status\"", "\"/health\""));
    let server = project.serve("policy.gate --dev");
    assert_eq!(project.read(".wicketgate/sandbox.json"), exports);
    assert_eq!(server.status("GET /me", &bearer(&project.exported("token"))), 200);
    assert_eq!(accounts(&project), 1);
    let modes =
        ["", "sandbox.json", "dev/club.json", "store.sqlite"].map(|it| project.mode(&format!(".wicketgate/{it}")));
    assert_eq!(modes, [0o700, 0o600, 0o600, 0o600]);
}

#[test]
fn a_changed_sandbox_replaces_the_old_one_and_spares_other_records() {
    let project = Project::new(CLUB);
    let mut server = project.serve("policy.gate --dev");
    let (old, own) = (project.exported("key"), server.send("POST /join", "", "").text("token"));
    project.write("policy.gate", CLUB.replace("\"ck_\"", "\"new_\"").replace("\"Sandbox\"", "\"Other\""));
    server.await_output("Reloaded", 1);
    assert!(project.exported("key").starts_with("new_"));
    assert_eq!(server.status("GET /keyed", &format!("X-Key: {}", project.exported("key"))), 200);
    assert_eq!(server.status("GET /me", &bearer(&own)), 200);

    project.write("policy.gate", CLUB.replace("HS256", "EdDSA"));
    server.await_output("Reloaded", 2);
    assert_eq!(server.status("GET /me", &bearer(&project.exported("token"))), 200, "the kept secret no longer fits");
    assert_eq!(server.status("GET /keyed", &format!("X-Key: {old}")), 401);
    assert_eq!(accounts(&project), 2);
}

#[test]
fn the_credentials_work_whichever_half_was_lost() {
    let project = Project::new(HOLDYN);
    drop(project.serve("policy.gate --dev"));
    for lost in [&["dev/holdyn.json"][..], &["store.sqlite", "store.sqlite-wal", "store.sqlite-shm"]] {
        lost.iter().for_each(|name| fs::remove_file(project.path(&format!(".wicketgate/{name}"))).unwrap());
        let server = project.serve("policy.gate --dev");
        assert_eq!(server.status("GET /api/v1/b2b/transactions", &bearer(&project.exported("api_key"))), 200);
        assert_eq!(accounts(&project), 1);
    }
    project.write(".wicketgate/dev/holdyn.json", "{");
    project.run("serve policy.gate --dev --listen 127.0.0.1:0").assert_exit(2, &["dev/holdyn.json", "remove it"]);
}

#[test]
fn servers_that_start_together_share_one_sandbox() {
    let project = Project::new(QUICKSTART);
    let mut servers = [(); 4].map(|()| project.launch("policy.gate --dev"));
    servers.iter_mut().for_each(|server| server.await_listening());
    assert!(servers.iter().all(|server| server.output().contains(&project.exported("api_key"))));
    assert_eq!(accounts(&project), 1);
}

#[test]
fn two_policies_share_a_folder() {
    let project = Project::new(QUICKSTART);
    project.write("other.gate", QUICKSTART.replace("policy notes", "policy other"));
    drop(project.serve("policy.gate --dev"));
    let first = project.exported("api_key");
    let other = project.serve("other.gate --dev");
    assert_eq!(other.status("GET /notes", &bearer(&project.exported("api_key"))), 200);
    assert_eq!(other.status("GET /notes", &bearer(&first)), 401);
    assert_eq!(project.serve("policy.gate --dev").status("GET /notes", &bearer(&first)), 200);
    assert_eq!(project.exported("api_key"), first);
}

#[test]
fn a_shell_reads_the_curl_lines_as_meant() {
    let example =
        r#"example POST "/notes?a[]=1&b" { headers: { "X-Say": "it's $HOME `x`" }, body: "@file \\" } => 401"#;
    let project = Project::new(&QUICKSTART.replace("sandbox {", &format!("sandbox {{\n{example}")));
    let server = project.serve("policy.gate --dev");
    let output = server.output();
    let line = output.lines().find(|line| line.starts_with("curl")).unwrap();
    let words = Command::new("sh").args(["-c", &line.replacen("curl", "printf '%s\\n'", 1)]).output().unwrap().stdout;
    let url = format!("http://{}/notes?a[]=1&b", server.address);
    let json = "Content-Type: application/json";
    let meant =
        ["-i", "-X", "POST", "--globoff", &url, "-H", "X-Say: it's $HOME `x`", "-H", json, "--data-raw", "@file \\"];
    assert_eq!(String::from_utf8(words).unwrap().lines().collect::<Vec<_>>(), meant);
    let pasted = project.command("explain policy.gate").args(meant).output().unwrap();
    crate::harness::CommandOutput::from(pasted).assert_exit(1, &["DENY 401"]);
}

#[test]
fn it_stays_apart_from_production() {
    let project = Project::new(QUICKSTART);
    // The test holds the port, so that nothing else is reached even if a guard fails.
    let holder = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let held = holder.local_addr().unwrap();
    project
        .run(&format!("serve policy.gate --dev --listen 0.0.0.0:{}", held.port()))
        .assert_exit(2, &["loopback only"]);
    drop(project.serve("policy.gate --dev"));
    assert!(project.serve("policy.gate").output().contains("holds a sandbox from --dev"));
    let project = project.with(("WICKETGATE_STORE", &format!("postgres://{held}/production")));
    project.run("serve policy.gate --dev --listen 127.0.0.1:0").assert_exit(2, &["WICKETGATE_STORE", "--store sqlite"]);
}

#[test]
fn each_bundled_policy_keeps_its_sandbox_across_a_restart() {
    for entry in fs::read_dir("templates").unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_none_or(|extension| extension != "gate") {
            continue;
        }
        let project = Project::new(&fs::read_to_string(&path).unwrap());
        let start = || {
            drop(project.serve("policy.gate --dev --public-url http://localhost"));
            project.read(".wicketgate/sandbox.json")
        };
        assert_eq!(start(), start(), "{path:?}");
    }
}

#[test]
fn a_delivery_with_no_provider_is_shown_as_text() {
    let policy = r#"gate 1
        policy p
        secret mail_url = env "MAIL_URL"
        service greeting: delivery { url mail_url; subject "Hello"; text "Dear {name}"; fields { name: string } }
        flow POST "/greet" {
          allow anyone
          limit 10 per 1m
          body { name: string }
          send greeting { to: "ann@example.com", name: body.name }
          reply {}
        }"#;
    let project = Project::new(policy);
    let mut server = project.serve("policy.gate --dev");
    assert_eq!(server.send("POST /greet", "", r#"{"name":"Ann\u001b[2J\nReloaded"}"#).status, 200);
    server.await_output("  | To: ann@example.com\n  | Subject: Hello\n  | \n  | Dear Ann\\u{1b}[2J\n  | Reloaded\n", 1);
}

#[test]
fn denials_are_explained_under_dev_alone() {
    let project = Project::new(QUICKSTART);
    let backend = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let server = project.serve(&format!("policy.gate --dev --upstream http://{}", backend.local_addr().unwrap()));
    std::thread::spawn(move || backend.incoming().for_each(drop));
    assert_eq!(
        ["GET /notes", "GET /note?planted", "GET /status"].map(|request| server.status(request, "")),
        [401, 404, 502]
    );
    for phrase in [
        "denied GET /notes: missing at line 13",
        "denied GET /note: no_route\n",
        "a `route` or `flow` matches its path",
        "backend is running",
    ] {
        assert!(server.output().contains(phrase), "no {phrase:?} in {}", server.output());
    }
    let server = project.serve("policy.gate --store memory");
    assert_eq!(server.status("GET /notes", ""), 401);
    assert!(!server.output().contains("denied"));
}

#[test]
fn a_page_at_another_origin_is_told_what_to_do() {
    let project = Project::new(include_str!("../../templates/browser.gate"));
    let server = project.serve("policy.gate --dev");
    let (own, by_name) =
        (format!("http://{}", server.address), format!("http://{}", server.address.replace("127.0.0.1", "localhost")));
    for (origin, help) in [
        (&*by_name, format!("open the page at {own}, or start again with --public-url {by_name}\n")),
        ("http://localhost:5", "put `origins [\"http://localhost:5\"]`".to_owned()),
    ] {
        let ada = r#"{"email":"ada@example.com","password":"correct horse battery"}"#;
        assert_eq!(server.send("POST /login", &format!("Origin: {origin}"), ada).status, 403);
        assert!(server.output().contains(&help), "{}", server.output());
    }
}
