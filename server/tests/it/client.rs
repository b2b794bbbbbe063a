//! A raw HTTP/1.1 client for these tests. It sends exactly the bytes given, malformed ones
//! included.

use std::net::SocketAddr;
use std::time::Duration;

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

/// Awaits `work`, and panics after a time that only a failing test reaches.
pub(crate) async fn with_timeout<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), work).await.unwrap()
}

/// A request or a reply.
#[derive(Debug, Default)]
pub(crate) struct Message {
    pub first_line: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

impl Message {
    pub(crate) fn status(&self) -> u16 {
        self.first_line.split(' ').nth(1).unwrap().parse().unwrap()
    }

    pub(crate) fn all(&self, name: &str) -> Vec<&str> {
        self.headers.iter().filter(|(found, _)| found == name).map(|(_, value)| &**value).collect()
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// The status and the error code of a denial, such as `401 missing`.
    pub(crate) fn status_and_code(&self) -> String {
        format!("{} {}", self.status(), self.json()["code"].as_str().unwrap())
    }
}

pub(crate) struct RawConnection(pub BufReader<TcpStream>);

impl RawConnection {
    pub(crate) async fn connect(address: SocketAddr) -> Self {
        Self(BufReader::new(TcpStream::connect(address).await.unwrap()))
    }

    pub(crate) async fn write(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    /// `line` is a method and a target.
    pub(crate) async fn write_head(&mut self, line: &str, headers: &[&str]) {
        let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        self.write(&format!("{line} HTTP/1.1\r\nHost: client.example\r\n{headers}\r\n")).await;
    }

    pub(crate) async fn line(&mut self) -> String {
        let mut line = String::new();
        with_timeout(self.0.read_line(&mut line)).await.unwrap();
        line.trim_end().to_owned()
    }

    async fn read_exactly(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        with_timeout(self.0.read_exact(&mut bytes)).await.unwrap();
        String::from_utf8(bytes).unwrap()
    }

    pub(crate) async fn head(&mut self) -> Message {
        let mut message = Message { first_line: self.line().await, ..Message::default() };
        while let Some((name, value)) = self.line().await.split_once(':') {
            message.headers.push((name.to_lowercase(), value.trim().to_owned()));
        }
        message
    }

    pub(crate) async fn chunk(&mut self) -> String {
        let length = usize::from_str_radix(&self.line().await, 16).unwrap();
        let chunk = self.read_exactly(length).await;
        assert_eq!(self.line().await, "");
        chunk
    }

    pub(crate) async fn message(&mut self) -> Message {
        let mut message = self.head().await;
        if let [length] = message.all("content-length")[..] {
            message.body = self.read_exactly(length.parse().unwrap()).await;
        } else if message.all("transfer-encoding") == ["chunked"] {
            while let Some(chunk) = Some(self.chunk().await).filter(|chunk| !chunk.is_empty()) {
                message.body += &chunk;
            }
        }
        message
    }

    /// Waits for the other side to close, and returns what it sent before closing.
    pub(crate) async fn read_until_closed(&mut self) -> String {
        let mut bytes = Vec::new();
        // A reset is a close too.
        with_timeout(self.0.read_to_end(&mut bytes)).await.ok();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

pub(crate) async fn send(address: SocketAddr, line: &str, headers: &[&str]) -> Message {
    let mut connection = RawConnection::connect(address).await;
    connection.write_head(line, headers).await;
    connection.message().await
}

pub(crate) async fn send_body(address: SocketAddr, line: &str, headers: &[&str], body: &str) -> Message {
    let mut connection = RawConnection::connect(address).await;
    connection.write_head(line, &[headers, &[&format!("Content-Length: {}", body.len())]].concat()).await;
    connection.write(body).await;
    connection.message().await
}
