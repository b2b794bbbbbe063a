//! Tests `serve` under a low limit on open files.

use std::net::TcpStream;

use crate::harness::{Project, Server};

const POLICY: &str = "gate 1\npolicy p\nroute GET \"/\" { allow anyone }\n";
const FLAGS: &str = "policy.gate --private-listen 127.0.0.1:0 --head-timeout 1d --max-connections 1200";

/// Opens more idle connections than 1,024 files can hold.
fn flood(server: &Server) -> Vec<TcpStream> {
    assert!(rlimit::increase_nofile_limit(4096).unwrap() >= 4096, "this test needs `ulimit -Hn` of 4096");
    (0..1050).map(|_| TcpStream::connect(&server.address).unwrap()).collect()
}

#[test]
fn a_low_soft_limit_is_raised() {
    let project = Project::new(POLICY);
    let server = project.serve_under_ulimit("-Sn 1024", FLAGS);
    let _idle = flood(&server);
    assert_eq!(server.status("GET /", ""), 200);
    assert_eq!(server.send_to_admin("GET /healthz").status, 200);
    assert!(!server.output().contains("open files"), "{}", server.output());
}

#[test]
fn a_low_hard_limit_lowers_the_connection_limit_with_a_warning() {
    let project = Project::new(POLICY);
    let server = project.serve_under_ulimit("-n 1024", FLAGS);
    assert!(server.output().contains("--max-connections is lowered from 1200 to 384"), "{}", server.output());
    let _idle = flood(&server);
    assert_eq!(server.send_to_admin("GET /healthz").status, 200);
    assert!(!server.output().contains("cannot accept"), "{}", server.output());
}
