//! Tests `admin` and `backup`, with and without a running server.

use std::fs;

use serde_json::json;

use crate::client::bearer;
use crate::harness::Project;
use crate::{HOLDYN, QUICKSTART};

#[test]
fn a_change_has_taken_effect_when_admin_returns() {
    let project = Project::new(QUICKSTART);
    let server = project.serve("policy.gate");
    let account = project.run("admin policy.gate create account name=a=b@c").text("id");
    assert_eq!(project.run(&format!("admin policy.gate find account id={account}")).text("name"), "a=b@c");
    let issued = project.run(&format!("admin policy.gate issue api account={account} scopes=notes:read,notes:write"));
    let (id, key) = (issued.text("id"), bearer(&issued.text("token")));
    assert_eq!(server.status("POST /notes", &key), 200);
    let listed = project.run("admin policy.gate list api --format json");
    assert_eq!((listed.json()[0]["id"].as_str(), listed.out.lines().count()), (Some(&*id), 1));
    assert!(!listed.out.contains(&issued.text("token")));

    // The requests keep the server's memory of the key as fresh as it can be.
    let mut revoking = project.command(&format!("admin policy.gate revoke api id={id}"));
    let mut revoking = revoking.stdout(std::process::Stdio::null()).spawn().unwrap();
    let mut client = server.client();
    while revoking.try_wait().unwrap().is_none() {
        client.send("GET /notes", &key, "").unwrap();
    }
    assert_eq!(server.status("GET /notes", &key), 401);
}

#[test]
fn with_no_verb_it_lists_the_steps() {
    let project = Project::new(HOLDYN);
    let listed = project.run("admin policy.gate").assert_exit(0, &["revoke api id=<string> [account=<string>]"]);
    assert!(!listed.out.contains("answer transactions"));
    let steps = project.run("admin policy.gate --format json").json();
    assert_eq!(steps[0]["arguments"][0], json!({ "name": "account", "type": "string", "required": true }));
    project.run("admin policy.gate answer transactions id=1").assert_exit(2, &["no step", "find transactions"]);
}

#[test]
fn a_secret_comes_from_a_file_or_standard_input() {
    let project = Project::new(HOLDYN);
    let server = project.serve("policy.gate --dev");
    let owner = project.run("admin policy.gate find principal name=demo@example.com").text("id");
    let set = format!("admin policy.gate set passwords principal={owner} password@-");
    project.run_with_input(&set, "a new password\r\n").assert_exit(0, &[]);
    let login = json!({ "email": "demo@example.com", "password": "a new password" });
    assert_eq!(server.send("POST /api/v1/b2b/auth/login", "", &login.to_string()).status, 200);
    project.write("key.txt", project.exported("api_key") + "\n");
    assert_eq!(project.run("admin policy.gate verify api token@key.txt").text("mode"), "test");

    let session = project.run("admin policy.gate issue dashboard sub=s email=a@example.com").text("token");
    assert_eq!(server.status("GET /api/v1/b2b/me", &bearer(&session)), 200, "it signs with the secret that --dev kept");
}

#[test]
fn a_usage_error_creates_no_store() {
    let project = Project::new(QUICKSTART);
    for command in
        ["admin policy.gate list api", "admin policy.gate revoke api id=1", "backup copy", "explain policy.gate /"]
    {
        project
            .run(&format!("{command} --data tpyo"))
            .assert_exit(2, &["there is no store at tpyo/store.sqlite", "--data"]);
    }
    project.run("admin policy.gate create account nam=a").assert_exit(2, &["no `nam`", "name"]);
    project.run("admin policy.gate create account name=a name=b").assert_exit(2, &["twice"]);
    project.run("admin policy.gate create account name@missing").assert_exit(2, &["cannot read the file for `name`"]);
    project.run("admin policy.gate account create").assert_exit(2, &["it has create account"]);
    project.run("admin policy.gate create account name=a --store memory").assert_exit(2, &["cannot keep"]);
    assert_eq!(fs::read_dir(project.path("")).unwrap().count(), 1);
    project.run("admin policy.gate create account name=a").assert_exit(0, &["Creating a new store"]);
    project.run("admin policy.gate revoke api id=1").assert_exit(1, &["not_found"]);
}

#[test]
fn a_backup_of_a_running_server_restores() {
    let project = Project::new(QUICKSTART);
    let _server = project.serve("policy.gate --dev");
    let key = project.run("admin policy.gate issue api account=acme scopes=notes:read").text("token");
    project.run("backup copy.sqlite").assert_exit(0, &[]);
    project.run("backup copy.sqlite").assert_exit(2, &["already exists"]);
    assert_eq!(project.mode("copy.sqlite"), 0o600);
    fs::create_dir(project.path("restored")).unwrap();
    fs::copy(project.path("copy.sqlite"), project.path("restored/store.sqlite")).unwrap();
    let restored = project.serve("policy.gate --data restored");
    assert_eq!(restored.status("GET /notes", &bearer(&key)), 200);
}

#[test]
fn the_manual_s_examples_work() {
    let (project, manual) = (Project::new(QUICKSTART), fs::read_to_string("../docs/cli.md").unwrap());
    let mut ids = Vec::new();
    for line in manual.lines().filter_map(|line| line.strip_prefix("wicketgate admin ")) {
        let line = ["ACCOUNT_ID", "KEY_ID"]
            .iter()
            .zip(&ids)
            .fold(line.to_owned(), |line, (name, id): (_, &String)| line.replace(name, id));
        ids.extend(project.run(&format!("admin {line}")).assert_exit(0, &[]).json()["id"].as_str().map(str::to_owned));
    }
    assert_eq!(ids.len(), 2);
    assert!(project.run("admin policy.gate list api").json()[0]["revoked_at"].is_string());
}

#[test]
fn a_command_in_the_wrong_shape_is_told_the_right_one() {
    let project = Project::new(QUICKSTART);
    project.run("admin issue api account=a").assert_exit(2, &["wicketgate admin POLICY issue ..."]);
    project.run("admin list api").assert_exit(2, &["wicketgate admin POLICY list ..."]);
    project.run("admin policy.gate list").assert_exit(2, &["no step `list`", "list api"]);
    for flag in ["--account planted", "--account=planted"] {
        let ran = project.run(&format!("admin policy.gate issue api {flag}")).assert_exit(2, &["as account=VALUE"]);
        assert!(!ran.err.contains("planted"), "{ran:?}");
    }
    project.run("admin policy.gate list api --fromat json").assert_exit(2, &["did you mean --format?"]);
}

#[test]
fn the_store_is_named_if_it_may_not_be_the_one_meant() {
    let project = Project::new(QUICKSTART);
    drop((project.serve("policy.gate"), project.serve("policy.gate --data live")));
    drop(project.serve("policy.gate --data trial --dev"));
    let note = |flags| project.run(&format!("admin policy.gate list api {flags}")).assert_exit(0, &[]).err;
    assert_eq!(note(""), "Using the default store at .wicketgate/store.sqlite\n");
    assert_eq!(note("--data trial"), "Using the store at trial/store.sqlite, which holds a sandbox from --dev\n");
    assert_eq!(note("--data live"), "");
}

#[test]
fn an_account_that_may_be_mistyped_gets_a_warning() {
    let project = Project::new(QUICKSTART);
    drop(project.serve("policy.gate --data live"));
    let warning = |step: &str| project.run(&format!("admin policy.gate {step} --data live")).assert_exit(0, &[]).err;
    let issue = |account: &str| warning(&format!("issue api account={account} scopes=notes:read"));
    assert!(issue("customer-7").contains("no key or membership has it yet"));
    assert_eq!(issue("customer-7"), "", "the application keeps its own accounts, and this one is in use");
    assert_eq!(warning("list api account=customer-8"), "");

    let id = project.run("admin policy.gate create account name=Acme --data live").text("id");
    assert_eq!(issue(&id), "");
    for mistyped in [id.split_at(id.len() - 1).0, "acme"] {
        let expected = format!("no account has the id `{mistyped}`, which `account` names; did you mean {id} (Acme)?");
        assert_eq!(issue(mistyped), format!("warning: {expected}\n"));
    }
    assert!(warning("list api account=customer-8").contains("check it against `list account`"));
    assert!(warning("create account name=Team parent=Acme").contains("which `parent` names; did you mean"));
}

#[test]
fn a_list_says_how_to_get_the_next_page() {
    let project =
        Project::new(&format!("gate 1\npolicy p\nsandbox {{\n{}}}\n", "create account { name: \"a\" }\n".repeat(1001)));
    drop(project.serve("policy.gate --dev"));
    let list = |arguments: &str| project.run(&format!("admin policy.gate list account {arguments}"));
    let first = list("");
    let ids: Vec<String> =
        first.json().as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap().into()).collect();
    assert_eq!(ids.len(), 1000);
    let hint = |id: &str| format!("There are more records. For the next page, run this again with after={id}\n");
    assert!(first.err.ends_with(&hint(&ids[999])), "{}", first.err);
    assert!(list(&format!("after={} limit=2", ids[0])).err.ends_with(&hint(&ids[2])));
    let last = list(&format!("after={} limit=1", ids[999]));
    assert!(last.json().as_array().unwrap().len() == 1 && !last.err.contains("more records"), "{last:?}");
}
