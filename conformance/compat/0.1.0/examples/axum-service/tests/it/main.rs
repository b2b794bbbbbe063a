//! Runs the example and follows its instructions.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

#[test]
fn a_member_joins_and_is_greeted() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_axum-service"));
    let mut service =
        Running(command.arg("127.0.0.1:0").env_remove("NOTES_KEY").stdout(Stdio::piped()).spawn().unwrap());
    let mut output = BufReader::new(service.0.stdout.take().unwrap()).lines();
    let address = output.next().unwrap().unwrap().replace("Listening on ", "");
    let send = |line: &str, header: &str, body: &str| {
        let (mut stream, mut reply, length) = (TcpStream::connect(&address).unwrap(), String::new(), body.len());
        write!(stream, "{line} HTTP/1.0\r\n{header}Content-Length: {length}\r\n\r\n{body}").unwrap();
        stream.read_to_string(&mut reply).unwrap();
        reply
    };

    assert!(send("GET /hello", "", "").starts_with("HTTP/1.0 401"));
    assert!(send("GET /other", "", "").contains(r#""code":"no_route""#));
    let joined = send("POST /join", "", r#"{"name":"ann"}"#);
    let token = joined.rsplit('"').nth(1).unwrap();
    assert!(send("GET /hello", &format!("Authorization: Bearer {token}\r\n"), "").ends_with("Hello, ann\n"));
}

#[test]
fn the_manual_quotes_this_example() {
    let manual = include_str!("../../../../docs/embedding.md");
    let (_, rest) = manual.split_once("```rust,ignore\nasync fn hello").unwrap();
    assert!(include_str!("../../src/main.rs").contains(rest.split_once("```").unwrap().0));
}
