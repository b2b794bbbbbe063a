//! A mock backend for the reverse-proxy tests, which read and write its raw bytes.

use std::net::SocketAddr;

use bytes::Bytes;
use h2::RecvStream;
use h2::server::SendResponse;
use tokio::io::BufReader;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use wicketgate_server::Upstream;

use crate::client::{Message, RawConnection, with_timeout};
use crate::fixture::listen;

pub(crate) struct Backend {
    listener: TcpListener,
    pub address: SocketAddr,
}

type Stream = (http::Request<RecvStream>, SendResponse<Bytes>);

pub(crate) struct Streams(mpsc::UnboundedReceiver<Stream>);

impl Streams {
    pub(crate) async fn next(&mut self) -> Stream {
        with_timeout(self.0.recv()).await.unwrap()
    }
}

impl Backend {
    pub(crate) async fn new() -> Self {
        let (listener, address) = listen().await;
        Self { listener, address }
    }

    pub(crate) fn upstream(&self) -> Upstream {
        format!("http://{}", self.address).parse().unwrap()
    }

    pub(crate) fn h2c_upstream(&self) -> Upstream {
        format!("h2c://{}", self.address).parse().unwrap()
    }

    /// Accepts an HTTP/2 connection, and returns its requests as they come.
    pub(crate) async fn accept_http2(&self) -> Streams {
        let mut connection = h2::server::handshake(self.accept().await.0).await.unwrap();
        let (sender, streams) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            while let Some(Ok(stream)) = connection.accept().await {
                sender.send(stream).ok();
            }
        });
        Streams(streams)
    }

    pub(crate) async fn accept(&self) -> RawConnection {
        RawConnection(BufReader::new(with_timeout(self.listener.accept()).await.unwrap().0))
    }

    /// Answers the next request 200 with these header lines, and returns that request.
    pub(crate) async fn answer(&self, headers: &str) -> Message {
        let mut connection = self.accept().await;
        let request = connection.message().await;
        connection
            .write(&format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n{headers}\r\nok"))
            .await;
        request
    }
}
