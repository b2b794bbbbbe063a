//! Tests durability: kills the server during writes, and checks that every acknowledged write
//! survives.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use crate::client::{Client, Reply, bearer};
use crate::harness::{Project, Server, TIMEOUT};
use crate::{CLUB, CLUB_KEY};

/// The writes that the server has acknowledged. A key is omitted while a request that would change
/// it is in progress, because either outcome is then correct.
#[derive(Default)]
struct AcknowledgedWrites {
    /// Each key, and whether it works.
    keys: BTreeMap<String, bool>,
    consumed_refresh_tokens: Vec<String>,
}

fn refresh_body(token: &str) -> String {
    format!(r#"{{"refresh":"{token}"}}"#)
}

impl AcknowledgedWrites {
    /// Issues, rotates and revokes credentials in a loop, until the server dies.
    fn write(&mut self, mut client: Client, iterations: &Sender<()>) -> io::Result<()> {
        let mut send = |request: &str, header: &str, body: &str| -> io::Result<Reply> {
            client.send(request, header, body).inspect(|reply| assert_eq!(reply.status, 200, "{request}: {reply:?}"))
        };
        let mut tokens = send("POST /join", "", "")?;
        let session = bearer(&tokens.text("token"));
        loop {
            self.keys.insert(send("POST /keys", &session, "")?.text("key"), true);

            let old = send("POST /keys", &session, "")?;
            let new = send(&format!("POST /keys/{}/rotate", old.text("id")), &session, "")?;
            self.keys.extend([(old.text("key"), false), (new.text("key"), true)]);

            let revoked = send("POST /keys", &session, "")?;
            send(&format!("DELETE /keys/{}", revoked.text("id")), &session, "")?;
            self.keys.insert(revoked.text("key"), false);

            let consumed = tokens.text("refresh");
            tokens = send("POST /refresh", "", &refresh_body(&consumed))?;
            self.consumed_refresh_tokens.push(consumed);
            iterations.send(()).unwrap();
        }
    }

    fn audit(&self, server: &Server) {
        let mut client = server.client();
        for (key, works) in &self.keys {
            let status = client.send("GET /keyed", &format!("X-Key: {key}"), "").unwrap().status;
            assert_eq!(status, if *works { 200 } else { 401 });
        }
        for token in &self.consumed_refresh_tokens {
            assert_eq!(client.send("POST /refresh", "", &refresh_body(token)).unwrap().status, 401);
        }
    }
}

#[test]
fn fifty_kills_lose_nothing_acknowledged_and_revive_nothing_consumed() {
    let project = Project::new(CLUB).with(CLUB_KEY);
    let mut writers: [AcknowledgedWrites; 3] = Default::default();
    for round in 0..50 {
        let (iterations, iteration_done) = mpsc::channel();
        std::thread::scope(|scope| {
            let server = project.serve("policy.gate");
            for acknowledged in &mut writers {
                let (client, iterations) = (server.client(), iterations.clone());
                scope.spawn(move || acknowledged.write(client, &iterations));
            }
            iteration_done.recv_timeout(TIMEOUT).unwrap();
            // So that the kill falls at a different point of the loop each time.
            std::thread::sleep(Duration::from_micros(round * 400));
        });
    }
    let server = project.serve("policy.gate");
    writers.iter().for_each(|acknowledged| acknowledged.audit(&server));
    let keys: usize = writers.iter().map(|acknowledged| acknowledged.keys.len()).sum();
    let consumed: usize = writers.iter().map(|acknowledged| acknowledged.consumed_refresh_tokens.len()).sum();
    println!("audited {keys} keys and {consumed} consumed refresh tokens");
    assert!(keys >= 200 && consumed >= 50);
}
