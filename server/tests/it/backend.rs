//! A mock backend for the reverse-proxy tests, which read and write its raw bytes.

use std::net::SocketAddr;

use tokio::io::BufReader;
use tokio::net::TcpListener;
use wicketgate_server::Upstream;

use crate::client::{Message, RawConnection, with_timeout};
use crate::fixture::listen;

pub(crate) struct Backend {
    listener: TcpListener,
    pub address: SocketAddr,
}

impl Backend {
    pub(crate) async fn new() -> Self {
        let (listener, address) = listen().await;
        Self { listener, address }
    }

    pub(crate) fn upstream(&self) -> Upstream {
        format!("http://{}", self.address).parse().unwrap()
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
