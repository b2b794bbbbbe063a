//! Tests reloading the policy of a running server.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::client::bearer;
use crate::harness::Project;
use crate::{CLUB, CLUB_KEY};

fn with_route(path: &str) -> String {
    format!("{CLUB}\nroute GET \"{path}\" {{ allow anyone }}\n")
}

/// Ends the load even when an assertion fails.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Relaxed);
    }
}

#[test]
fn a_hundred_reloads_under_load_fail_no_request() {
    let project = Project::new(CLUB).with(CLUB_KEY);
    let mut server = project.serve("policy.gate --no-watch --store memory");
    let session = bearer(&server.send("POST /join", "", "").text("token"));
    assert_eq!(server.status("GET /scarce", ""), 200);
    let is_loaded = AtomicBool::new(true);
    std::thread::scope(|scope| {
        let load = StopOnDrop(&is_loaded);
        let clients = ["GET /me", "POST /keys"].map(|request| {
            let (mut client, session, is_loaded) = (server.client(), &session, &is_loaded);
            scope.spawn(move || {
                let sent = (0..).take_while(|_| is_loaded.load(Ordering::Relaxed));
                sent.map(|_| client.send(request, session, "").unwrap().status).collect::<Vec<_>>()
            })
        });
        for round in 1..=100 {
            project.write("policy.gate", with_route(&format!("/round/{round}")));
            server.signal("HUP");
            server.await_output("Reloaded", round);
            assert_eq!([round, round - 1].map(|it| server.status(&format!("GET /round/{it}"), "")), [200, 404]);
        }
        drop(load);
        for statuses in clients.map(|client| client.join().unwrap()) {
            println!("{} requests", statuses.len());
            assert!(statuses.len() >= 100 && statuses.iter().all(|status| *status == 200));
        }
    });
    assert_eq!(server.status("GET /scarce", ""), 429, "the counters are kept");
}

#[test]
fn a_bad_policy_leaves_the_old_one_serving() {
    let project = Project::new(CLUB).with(CLUB_KEY);
    let mut server = project.serve("policy.gate");
    let faults = [
        (CLUB.replace("allow member", "allow membr"), "membr"),
        (CLUB.replace("CLUB_SESSION_KEY", "OTHER_KEY"), "OTHER_KEY is not set"),
        (CLUB.replace("policy club", "policy clan"), "would hide all of its records"),
    ];
    for (count, (text, phrase)) in (1..).zip(faults) {
        project.write("policy.gate", text);
        server.await_output("Not reloaded", count);
        assert!(server.output().contains(phrase));
        assert_eq!(server.status("POST /join", ""), 200);
    }
    fs::remove_file(project.path("policy.gate")).unwrap();
    server.await_output("cannot read the policy", 1);
    project.write("policy.gate", with_route("/new"));
    server.await_output("Reloaded", 1);
    assert_eq!(server.status("GET /new", ""), 200);
}

#[test]
fn a_swapped_link_is_followed() {
    let project = Project::new("").with(CLUB_KEY);
    for version in ["one", "two"] {
        fs::create_dir(project.path(version)).unwrap();
        project.write(&format!("{version}/policy.gate"), with_route(&format!("/{version}")));
    }
    symlink("one", project.path("current")).unwrap();
    symlink("current/policy.gate", project.path("mounted.gate")).unwrap();
    let mut server = project.serve("mounted.gate");
    symlink("two", project.path("next")).unwrap();
    fs::rename(project.path("next"), project.path("current")).unwrap();
    server.await_output("Reloaded", 1);
    assert_eq!(["GET /one", "GET /two"].map(|request| server.status(request, "")), [404, 200]);
}

#[test]
fn sighup_reads_secret_files_again() {
    let project = Project::new(CLUB).with(("CLUB_SESSION_KEY_FILE", "key"));
    project.write("key", CLUB_KEY.1);
    let mut server = project.serve("policy.gate");
    let session = bearer(&server.send("POST /join", "", "").text("token"));
    assert_eq!(server.status("GET /me", &session), 200);
    project.write("key", CLUB_KEY.1.to_uppercase());
    server.signal("HUP");
    server.await_output("Reloaded", 1);
    assert_eq!(server.status("GET /me", &session), 401);
}

#[test]
fn a_new_name_that_hides_records_is_warned_of() {
    let text = |keys: &str, sessions: &str| {
        format!(
            "gate 1\npolicy p\nsecret k = env \"CLUB_SESSION_KEY\"\n\
             surface {keys}: api_key {{ from header \"X-Key\"; prefix \"ck_\" }}\n\
             surface {sessions}: session {{ from bearer; algorithm HS256; key k }}\n"
        )
    };
    let project = Project::new(&text("api", "member")).with(CLUB_KEY);
    let mut server = project.serve("policy.gate --no-watch");
    project.run("admin policy.gate issue api account=a").assert_exit(0, &[]);
    project.write("policy.gate", text("keys", "user"));
    server.signal("HUP");
    server.await_output("Reloaded", 1);
    let output = server.output();
    assert!(output.contains("warning: `api` is gone from the policy") && !output.contains("`member`"), "{output}");
}

#[test]
fn a_providers_keys_are_not_fetched_again() {
    let jwks = r#"\{\"keys\":[\{\"kty\":\"OKP\",\"crv\":\"Ed25519\",\"x\":\"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo\"\}]\}"#;
    let project = Project::new("");
    project
        .write("provider.gate", format!("gate 1\npolicy q\nflow GET \"/keys\" {{ allow anyone; reply \"{jwks}\" }}"));
    let provider = project.serve("provider.gate --store memory --private-listen 127.0.0.1:0");
    let options = format!("issuer \"http://{0}\"; jwks_url \"http://{0}/keys\"", provider.address);
    let surface = format!("surface s: provider {{ from bearer; {options}; audience \"a\"; algorithms [EdDSA] }}");
    project.write("policy.gate", format!("gate 1\npolicy p\n{surface}"));
    let mut server = project.serve("policy.gate --store memory");
    server.signal("HUP");
    server.await_output("Reloaded", 1);
    let metrics = provider.send_to_admin("GET /metrics").body;
    assert!(
        metrics.contains("reason=\"replied\"} 1\n") && !server.output().contains("warning"),
        "{metrics}{}",
        server.output()
    );
}

#[test]
fn a_stop_does_not_wait_for_a_reload() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let project = Project::new("gate 1\npolicy p");
    let mut server = project.serve("policy.gate --store memory --no-watch");
    let options = format!("issuer \"http://{}\"; audience \"a\"; algorithms [EdDSA]", silent.local_addr().unwrap());
    project.write("policy.gate", format!("gate 1\npolicy p\nsurface s: provider {{ from bearer; {options} }}"));
    server.signal("HUP");
    let _fetch = silent.accept().unwrap();
    server.signal("TERM");
    server.await_output("Stopping", 1);
    assert!(!server.output().contains("Reloaded"), "{}", server.output());
}
