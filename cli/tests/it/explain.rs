//! Tests `explain`: its output, its usage errors, and that it changes nothing.

use serde_json::json;

use crate::client::bearer;
use crate::harness::Project;
use crate::{CLUB, HOLDYN, QUICKSTART};

#[test]
fn it_names_each_stage_and_the_deciding_line() {
    let project = Project::new(QUICKSTART);
    drop(project.serve("policy.gate --dev"));
    let key = bearer(&project.exported("api_key"));
    let allowed =
        ["ok  route    line 13", "api: valid", "ALLOW", "policy.gate:13: route GET", "x-auth-scopes: notes:read"];
    project.run_with_input("explain policy.gate /notes -H @-", &key).assert_exit(0, &allowed);
    let denied = project.run_with_input("explain policy.gate -X POST http://localhost/notes -H @- --format json", &key);
    let denied = denied.assert_exit(1, &[]).json();
    assert_eq!(denied["source"], "allow api with notes:write");
    assert_eq!([&denied["decision"], &denied["status"], &denied["line"]], [&json!("deny"), &json!(403), &json!(16)]);
    assert_eq!(denied["stages"].as_array().unwrap().last().unwrap()["passed"], false);
    project.run("explain policy.gate http://localhost/status/../notes").assert_exit(1, &["DENY 400", "ambiguous"]);
}

#[test]
fn it_consumes_nothing_and_shows_no_credential() {
    let project = Project::new(CLUB);
    let server = project.serve("policy.gate --dev");
    let refresh = server.send("POST /join", "", "").text("refresh");
    let body = json!({ "refresh": refresh }).to_string();
    for format in ["text", "json"] {
        let ran = project.run_with_input(&format!("explain policy.gate /refresh -d @- --format {format}"), &body);
        let ran = ran.assert_exit(0, &["refresh member: done"]);
        assert!(!ran.out.contains(&refresh) && !ran.out.contains("eyJ"), "{ran:?}");
    }
    assert_eq!(server.send("POST /refresh", "", &body).status, 200);
}

#[test]
fn usage_errors_say_what_to_do() {
    let project = Project::new(HOLDYN);
    project.run("explain policy.gate /me").assert_exit(1, &["no store", "starts with /api/v1/b2b"]);
    project.run("explain policy.gate me").assert_exit(2, &["like /notes"]);
    project.run("explain policy.gate /me -H nonsense").assert_exit(2, &["header 1", "Name: value"]);
    for body in [r#"{"password":"planted"}"#, "password=planted", "@planted.json"] {
        let ran = project.run(&format!("explain policy.gate /login --data {body}")).assert_exit(2, &["a body with -d"]);
        assert!(!ran.err.contains("planted"), "{ran:?}");
    }
    assert!(!project.path(".wicketgate").exists());
}
