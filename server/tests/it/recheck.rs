//! Tests that WebSockets and streams end with their credential when `recheck_interval` is set.

use std::time::Duration;

use wicketgate_engine::Value;
use wicketgate_server::Upstream;

use crate::backend::Backend;
use crate::client::{RawConnection, with_timeout};
use crate::fixture::{RunningServer, engine, limits, start};
use crate::grpc::{GRPC, grpc_response};
use crate::http2_client::{Http2Client, read_to_end, whole};

const INTERVAL: Duration = Duration::from_millis(20);
const POLICY: &str = r#"
surface robot: api_key {
  from header "X-Key"
  prefix "rk_"
}
route ANY "/feed" {
  allow robot
  limit 2 per 1h by robot.id
}"#;

struct Feed {
    shop: RunningServer,
    key: Value,
    header: String,
}

impl Feed {
    async fn start(upstream: Upstream) -> Self {
        let shop =
            start(|server| server.upstream(upstream).limits(limits(|it| it.recheck_interval = Some(INTERVAL)))).await;
        shop.engines.swap(engine(POLICY));
        let engine = shop.engines.engine();
        let account = engine.run_step("create", "account", &Value::object([("name", "acme".into())])).await.unwrap();
        let key =
            engine.run_step("issue", "robot", &Value::object([("account", account.get("id").clone())])).await.unwrap();
        Self { header: format!("X-Key: {}", key.text("token").unwrap()), key, shop }
    }

    async fn revoke(&self) {
        let arguments = Value::object(["id", "account"].map(|name| (name, self.key.get(name).clone())));
        self.shop.engines.engine().run_step("revoke", "robot", &arguments).await.unwrap();
    }
}

#[tokio::test]
async fn a_websocket_stays_open_without_counting_limits_until_its_key_is_revoked() {
    let backend = Backend::new().await;
    let feed = Feed::start(backend.upstream()).await;
    let mut client = RawConnection::connect(feed.shop.address).await;
    client.write_head("GET /feed", &[&feed.header, "Connection: Upgrade", "Upgrade: websocket"]).await;
    let mut server = backend.accept().await;
    server.head().await;
    server.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n").await;
    assert_eq!(client.head().await.status(), 101);
    tokio::time::sleep(10 * INTERVAL).await;
    client.write("still here\n").await;
    assert_eq!(server.line().await, "still here");
    feed.revoke().await;
    assert_eq!((&*client.read_until_closed().await, &*server.read_until_closed().await), ("", ""));
}

#[tokio::test]
async fn a_streamed_response_is_cut_when_a_reload_removes_its_route() {
    let backend = Backend::new().await;
    let feed = Feed::start(backend.upstream()).await;
    let mut client = RawConnection::connect(feed.shop.address).await;
    client.write_head("GET /feed", &[&feed.header]).await;
    let mut server = backend.accept().await;
    server.head().await;
    server.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\none\r\n").await;
    client.head().await;
    assert_eq!(client.chunk().await, "one");
    feed.shop.engines.swap(engine(""));
    assert_eq!((&*client.read_until_closed().await, &*server.read_until_closed().await), ("", ""));
}

#[tokio::test]
async fn a_call_ends_in_both_directions_whether_or_not_it_was_answered() {
    let backend = Backend::new().await;
    let feed = Feed::start(backend.h2c_upstream()).await;
    let client = Http2Client::connect(feed.shop.address).await;
    let (answered, _upload) = client.open("POST /feed", &[GRPC, &feed.header], false).await;
    let mut streams = backend.accept_http2().await;
    let (mut first, mut respond) = streams.next().await;
    let _download = respond.send_response(grpc_response(), false).unwrap();
    let mut answered = with_timeout(answered).await.unwrap();
    let (unanswered, _upload) = client.open("POST /feed", &[GRPC, &feed.header], false).await;
    let (mut second, _respond) = streams.next().await;
    feed.revoke().await;
    assert_eq!(read_to_end(answered.body_mut()).await.unwrap().1["grpc-status"], "16");
    assert_eq!(whole(unanswered).await.headers()["grpc-status"], "16");
    assert!(read_to_end(first.body_mut()).await.is_err() && read_to_end(second.body_mut()).await.is_err());
}
