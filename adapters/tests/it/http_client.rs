//! The HTTP client, against scripted servers on loopback.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use wicketgate_adapters::HttpClient;
use wicketgate_engine::ports::{Http, Outage};

const LONG_TIMEOUT: Duration = Duration::from_secs(20);

/// Starts a mock server that sends `replies` in order on one connection. Its task returns the bytes
/// that it read, once the client disconnects.
async fn serve(replies: Vec<String>) -> (String, JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/hidden?token=hidden", listener.local_addr().unwrap());
    let server = tokio::spawn(async move {
        let mut stream = BufReader::new(listener.accept().await.unwrap().0);
        let mut seen = String::new();
        for reply in replies {
            while stream.read_line(&mut seen).await.unwrap() > 2 {}
            // The client may disconnect in the middle of a reply that it rejects.
            let _ = stream.write_all(reply.as_bytes()).await;
        }
        let _ = stream.read_to_string(&mut seen).await;
        seen
    });
    (url, server)
}

fn ok(body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

async fn get(url: &str, timeout: Duration) -> Result<Response<Bytes>, Outage> {
    HttpClient::new().unwrap().send(Request::get(url).body(Bytes::new()).unwrap(), timeout).await
}

async fn assert_outage(url: &str, timeout: Duration, reason: &str) {
    let outage = get(url, timeout).await.map(drop).unwrap_err().to_string();
    assert!(outage.contains(reason) && !outage.contains("hidden"), "{outage}");
}

#[tokio::test]
async fn calls_arrive_whole_and_share_a_connection() {
    let (url, server) = serve(vec![ok("one"), ok("two")]).await;
    let client = HttpClient::new().unwrap();
    for (body, reply) in [("", "one"), ("ping", "two")] {
        let request = Request::post(&url).header("x-note", "hello").body(Bytes::from(body)).unwrap();
        assert_eq!(client.send(request, LONG_TIMEOUT).await.unwrap().body(), reply);
    }
    drop(client);
    let seen = server.await.unwrap();
    assert_eq!(seen.matches("POST /hidden?token=hidden HTTP/1.1\r\nx-note: hello\r\nhost: 127.0.0.1:").count(), 2);
    assert!(seen.ends_with("content-length: 4\r\n\r\nping"), "{seen}");
}

#[tokio::test]
async fn a_redirect_is_handed_back() {
    let (url, _server) = serve(vec!["HTTP/1.1 302 Found\r\nlocation: /next\r\ncontent-length: 0\r\n\r\n".into()]).await;
    let response = get(&url, LONG_TIMEOUT).await.unwrap();
    assert_eq!(response.status(), 302);
    assert_eq!(response.headers()["location"], "/next");
}

#[tokio::test]
async fn a_body_may_have_one_mebibyte() {
    let most = "x".repeat(1 << 20);
    assert_eq!(get(&serve(vec![ok(&most)]).await.0, LONG_TIMEOUT).await.unwrap().body().len(), 1 << 20);
    let chunked = format!("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n100000\r\n{most}\r\n1\r\nx\r\n");
    for reply in [ok(&format!("{most}x")), chunked] {
        assert_outage(&serve(vec![reply]).await.0, LONG_TIMEOUT, "over 1 MiB").await;
    }
}

#[tokio::test]
async fn the_timeout_covers_head_and_body() {
    for reply in ["", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf"] {
        assert_outage(&serve(vec![reply.into()]).await.0, Duration::from_millis(100), "within 100ms").await;
    }
}

#[tokio::test]
async fn failures_name_only_the_host() {
    let (url, _server) = serve(vec!["hidden nonsense\r\n\r\n".into()]).await;
    assert_outage(&url.replace("//", "//user:hidden@"), LONG_TIMEOUT, "the call to 127.0.0.1 failed").await;
    assert_outage("/hidden", LONG_TIMEOUT, "absolute URL").await;
}

#[tokio::test]
#[ignore = "run by conformance/interop/run"]
async fn https_checks_the_name() {
    let url = crate::servers::url("HTTPS");
    assert_eq!(get(&url, LONG_TIMEOUT).await.unwrap().status(), 200);
    assert_outage(&url.replace("localhost", "127.0.0.1"), LONG_TIMEOUT, "certificate").await;
}
