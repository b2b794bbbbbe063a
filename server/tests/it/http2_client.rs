//! Two HTTP/2 clients for these tests: one on the `h2` crate, and one that writes raw frames,
//! malformed ones included.

use std::net::SocketAddr;

use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::{RecvStream, SendStream};
use http::{HeaderMap, Request, Response};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::client::with_timeout;

#[derive(Clone)]
pub(crate) struct Http2Client(SendRequest<Bytes>);

impl Http2Client {
    pub(crate) async fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let (sender, connection) = h2::client::handshake(stream).await.unwrap();
        tokio::spawn(connection);
        Self(sender)
    }

    /// Sends a request's head. `line` is a method and a target.
    pub(crate) async fn open(
        &self,
        line: &str,
        headers: &[&str],
        is_whole: bool,
    ) -> (ResponseFuture, SendStream<Bytes>) {
        let (method, target) = line.split_once(' ').unwrap();
        let mut request = Request::builder().method(method).uri(format!("http://client.example{target}"));
        for (name, value) in headers.iter().map(|header| header.split_once(": ").unwrap()) {
            request = request.header(name, value);
        }
        let mut sender = with_timeout(self.0.clone().ready()).await.unwrap();
        sender.send_request(request.body(()).unwrap(), is_whole).unwrap()
    }

    pub(crate) async fn send(&self, line: &str, headers: &[&str]) -> Response<String> {
        whole(self.open(line, headers, true).await.0).await
    }
}

pub(crate) async fn whole(response: ResponseFuture) -> Response<String> {
    let (head, mut body) = with_timeout(response).await.unwrap().into_parts();
    Response::from_parts(head, read_to_end(&mut body).await.unwrap().0)
}

/// Returns the rest of a body, and its trailers.
pub(crate) async fn read_to_end(body: &mut RecvStream) -> Result<(String, HeaderMap), h2::Error> {
    let mut text = String::new();
    while let Some(chunk) = with_timeout(body.data()).await.transpose()? {
        body.flow_control().release_capacity(chunk.len())?;
        text += str::from_utf8(&chunk).unwrap();
    }
    Ok((text, with_timeout(body.trailers()).await?.unwrap_or_default()))
}

pub(crate) const DATA: u8 = 0;
pub(crate) const HEADERS: u8 = 1;
pub(crate) const RST_STREAM: u8 = 3;
pub(crate) const SETTINGS: u8 = 4;
pub(crate) const GOAWAY: u8 = 7;
pub(crate) const CONTINUATION: u8 = 9;
pub(crate) const END_STREAM: u8 = 1;
pub(crate) const END_HEADERS: u8 = 4;

pub(crate) struct RawFrames(TcpStream);

impl RawFrames {
    pub(crate) async fn connect(address: SocketAddr, settings: &[u8]) -> Self {
        let mut this = Self(TcpStream::connect(address).await.unwrap());
        this.0.set_nodelay(true).unwrap();
        this.0.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await.unwrap();
        this.write(SETTINGS, 0, 0, settings).await;
        this
    }

    /// Takes the server's side of a connection.
    pub(crate) async fn accept(mut stream: TcpStream) -> Self {
        with_timeout(stream.read_exact(&mut [0; 24])).await.unwrap();
        let mut this = Self(stream);
        this.write(SETTINGS, 0, 0, &[]).await;
        this
    }

    /// Returns false if the server has closed the connection.
    pub(crate) async fn write(&mut self, kind: u8, flags: u8, stream: u32, payload: &[u8]) -> bool {
        let length = (payload.len() as u32).to_be_bytes();
        self.0.write_all(&[&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()).await.is_ok()
    }

    /// Returns the kind and the payload of the next frame of one of `kinds`, or `None` at the close.
    pub(crate) async fn next_of(&mut self, kinds: &[u8]) -> Option<(u8, Vec<u8>)> {
        loop {
            let mut head = [0; 9];
            with_timeout(self.0.read_exact(&mut head)).await.ok()?;
            let mut payload = vec![0; u32::from_be_bytes([0, head[0], head[1], head[2]]) as usize];
            with_timeout(self.0.read_exact(&mut payload)).await.ok()?;
            if kinds.contains(&head[3]) {
                return Some((head[3], payload));
            }
        }
    }
}

/// Encodes short fields as HPACK literals (RFC 7541 section 6.2.2).
pub(crate) fn header_block(fields: &[(&str, &str)]) -> Vec<u8> {
    let literal = |(name, value): &(&str, &str)| {
        [&[0, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat()
    };
    fields.iter().flat_map(literal).collect()
}
