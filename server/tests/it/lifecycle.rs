//! Tests replacing the engine under load, and graceful shutdown.

use std::time::Duration;

use tokio::net::TcpStream;

use crate::backend::Backend;
use crate::client::{RawConnection, send};
use crate::fixture::{bearer, engine, limits, listen, start};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_hundred_swaps_under_load_fail_no_request() {
    let (shop, bearer) = (start(|server| server).await, bearer().await);
    let engines = [engine(""), engine(r#"route GET "/new" { allow anyone }"#)];
    let mut client = RawConnection::connect(shop.address).await;
    for round in 0..100 {
        for _ in 0..8 {
            client.write_head("GET /orders", &[&bearer]).await;
        }
        shop.engines.swap(engines[round % 2].clone());
        for _ in 0..8 {
            assert_eq!(client.message().await.status(), 200);
        }
        assert_eq!(send(shop.address, "GET /new", &[]).await.status(), [404, 200][round % 2]);
    }
}

#[tokio::test]
async fn shutdown_ends_idle_connections_and_finishes_requests_in_progress() {
    let (backend, (private, private_address)) = (Backend::new().await, listen().await);
    let shop = start(|server| server.upstream(backend.upstream()).private_listener(private)).await;
    let (address, mut idle, mut busy) =
        (shop.address, RawConnection::connect(shop.address).await, RawConnection::connect(shop.address).await);
    idle.write_head("GET /orders", &[]).await;
    idle.message().await;
    busy.write_head("GET /public", &[]).await;
    let mut server = backend.accept().await;
    server.head().await;

    let stopped = shop.stop();
    assert_eq!(idle.read_until_closed().await, "");
    assert!(TcpStream::connect(address).await.is_err());
    assert_eq!(send(private_address, "GET /readyz", &[]).await.status(), 503);
    assert_eq!(send(private_address, "GET /healthz", &[]).await.status(), 200);
    server.write("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nlate").await;
    assert_eq!(busy.message().await.body, "late");
    stopped.await;
}

#[tokio::test]
async fn shutdown_cuts_what_outlasts_its_grace() {
    let backend = Backend::new().await;
    let limits = limits(|it| it.shutdown_grace = Duration::from_millis(100));
    let shop = start(|server| server.upstream(backend.upstream()).limits(limits)).await;
    let mut client = RawConnection::connect(shop.address).await;
    client.write_head("GET /public", &[]).await;
    let _never_answered = backend.accept().await;
    shop.stop().await;
    assert_eq!(client.read_until_closed().await, "");
}
