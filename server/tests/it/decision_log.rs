//! Tests the decision log: what a line holds, and what happens when its reader is stuck.

use std::io::{BufRead, BufReader, Read, Write};

use serde_json::{Value, json};

use crate::client::{RawConnection, send, send_body};
use crate::fixture::{KEY, bearer, listen, start};

#[tokio::test]
async fn each_decision_is_one_line_with_the_errors_id_and_no_secret() {
    let ((mut reader, writer), bearer) = (std::io::pipe().unwrap(), bearer().await);
    let shop = start(|server| server.decision_log(writer)).await;
    send(shop.address, "GET /orders/\"7\"?token=planted", &[&bearer, "Cookie: a=planted"]).await;
    let refused = send(shop.address, "GET /admin", &["Authorization: Bearer planted"]).await;
    let joined = send_body(shop.address, "POST /join", &[], r#"{"name":"planted","scopes":[]}"#).await.json();
    shop.stop().await;

    let mut log = String::new();
    reader.read_to_string(&mut log).unwrap();
    for secret in ["planted", KEY, bearer.rsplit('.').next().unwrap(), joined["token"].as_str().unwrap()] {
        assert!(!log.contains(secret), "{secret} is in {log}");
    }
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let of = |name: &str| lines.iter().map(|line| line[name].clone()).collect::<Value>();
    assert_eq!(of("decision"), json!(["allow", "deny", "reply"]));
    assert_eq!(of("path"), json!(["/orders/\"7\"", "/admin", "/join"]));
    assert_eq!(of("method"), json!(["GET", "GET", "POST"]));
    assert_eq!(of("subject"), json!(["ann", null, null]));
    assert_eq!((&lines[1]["id"], &lines[1]["ip"]), (&refused.json()["id"], &json!("127.0.0.1")));
    assert!(wicketgate_engine::Time::parse(lines[0]["time"].as_str().unwrap()).is_some());
}

#[tokio::test]
async fn a_stuck_reader_stops_no_request_and_each_lost_line_is_counted() {
    const REQUESTS: usize = 8000;
    let ((reader, writer), (private, private_address)) = (std::io::pipe().unwrap(), listen().await);
    let shop = start(|server| server.decision_log(writer).private_listener(private)).await;
    let (mut client, line) = (RawConnection::connect(shop.address).await, format!("GET /public/{}", "a".repeat(1024)));
    for _ in 0..REQUESTS {
        client.write_head(&line, &[]).await;
        assert_eq!(client.message().await.status(), 200);
    }
    let metrics = send(private_address, "GET /metrics", &[]).await.body;
    let lost: usize =
        metrics.lines().find_map(|it| it.strip_prefix("wicketgate_log_lines_lost_total ")).unwrap().parse().unwrap();
    let written = std::thread::spawn(|| BufReader::new(reader).lines().count());
    shop.stop().await;
    assert!(lost > 0);
    assert_eq!(written.join().unwrap() + lost, REQUESTS);
}

/// A sink that takes ten bytes, fails once as a full disk does, and then works.
struct FillsUpOnce {
    pipe: std::io::PipeWriter,
    writes: usize,
}

impl Write for FillsUpOnce {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.writes += 1;
        match self.writes {
            1 => self.pipe.write(&bytes[..10]),
            2 => Err(std::io::ErrorKind::StorageFull.into()),
            _ => self.pipe.write(bytes),
        }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn a_torn_line_does_not_spoil_the_next() {
    let (mut reader, pipe) = std::io::pipe().unwrap();
    let shop = start(|server| server.decision_log(FillsUpOnce { pipe, writes: 0 })).await;
    send(shop.address, "GET /public/torn", &[]).await;
    reader.read_exact(&mut [0; 10]).unwrap();
    send(shop.address, "GET /public/whole", &[]).await;
    shop.stop().await;

    let mut rest = String::new();
    reader.read_to_string(&mut rest).unwrap();
    let next: Value = serde_json::from_str(rest.strip_prefix('\n').unwrap()).unwrap();
    assert_eq!(next["path"], "/public/whole");
}
