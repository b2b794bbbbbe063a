//! Tests the output and exit statuses of `diff`, `probe` and `report`.

use crate::QUICKSTART;
use crate::harness::Project;

#[test]
fn diff_fails_only_on_what_it_is_asked_to() {
    let project = Project::new(QUICKSTART);
    project.write("wide.gate", QUICKSTART.replace("allow api with notes:read", "allow api"));
    project.run("diff policy.gate wide.gate").assert_exit(0, &["widens", "GET /notes", "403 forbidden"]);
    project.run("diff policy.gate wide.gate --fail-on widen --format markdown").assert_exit(1, &["- `GET /notes`"]);
    project.run("diff wide.gate policy.gate --fail-on widen").assert_exit(0, &["no one new"]);
    project.run("diff wide.gate policy.gate --fail-on change").assert_exit(1, &["narrows"]);
    project.run_with_input("diff - policy.gate --fail-on change", QUICKSTART).assert_exit(0, &["No change"]);
    let found = project.run("diff policy.gate wide.gate --format json").json();
    assert_eq!(found["may_widen"], true);
    assert_eq!(found["changes"][0]["example"]["request"], "GET /notes");
}

#[test]
fn diff_tells_a_broken_policy_from_a_widening() {
    let project = Project::new(QUICKSTART);
    project.write("broken.gate", QUICKSTART.replace("allow api", "allow apj"));
    project.run("diff policy.gate broken.gate --fail-on widen").assert_exit(2, &["apj", "cannot compare broken.gate"]);
    project.run("diff - -").assert_exit(2, &["only one policy"]);
}

#[test]
fn probe_fails_on_a_risk_unless_it_is_accepted() {
    let project = Project::new(QUICKSTART);
    project.run("probe policy.gate").assert_exit(0, &["0 findings"]);
    project.write("open.gate", QUICKSTART.replace("GET \"/status\" {", "ANY \"/status\" {"));
    project.run("probe policy.gate open.gate").assert_exit(1, &["public write: ANY /status"]);
    project.run("probe open.gate --accept not-probed").assert_exit(1, &["1 finding"]);
    let found = project.run("probe open.gate --accept risks --format json").assert_exit(0, &[]).json();
    assert_eq!(found["findings"][0]["concern"], "public_write");
}

#[test]
fn report_prints_a_page() {
    Project::new(QUICKSTART).run("report policy.gate").assert_exit(0, &["<!doctype html>", "notes:write", "</html>"]);
}
