//! Tests HTTP/2 upstreams and gRPC calls, frame by frame. The `grpc` interop suite does the same with
//! a real client and server.

use std::time::Duration;

use h2::Reason;
use http::{HeaderMap, Response};
use tokio::join;

use crate::backend::Backend;
use crate::client::{send_body, with_timeout};
use crate::fixture::{bearer, engine, limits, start};
use crate::http2_client::{Http2Client, read_to_end, whole};

pub(crate) const GRPC: &str = "content-type: application/grpc+proto";

pub(crate) fn grpc_response() -> Response<()> {
    Response::builder().header("content-type", "application/grpc").body(()).unwrap()
}

#[tokio::test]
async fn an_http1_request_reaches_an_http2_upstream() {
    let (backend, bearer) = (Backend::new().await, bearer().await);
    let shop = start(|server| server.upstream(backend.h2c_upstream())).await;
    let serve = async {
        let (mut request, mut respond) = backend.accept_http2().await.next().await;
        assert_eq!(request.uri().to_string(), format!("http://{}/orders?a=%2F", backend.address));
        assert_eq!(request.headers()["x-auth-subject"], "ann");
        assert!(!request.headers().contains_key("host"));
        assert_eq!(read_to_end(request.body_mut()).await.unwrap().0, "up");
        let mut body = respond.send_response(Response::new(()), false).unwrap();
        body.send_data("down".into(), false).unwrap();
        body.send_trailers(grpc_response().headers().clone()).unwrap();
    };
    let headers = [&*bearer, "X-Auth-Subject: forged", "TE: trailers"];
    let (reply, ()) = join!(send_body(shop.address, "POST /orders?a=%2F", &headers, "up"), serve);
    assert_eq!((reply.status(), &*reply.body), (200, "down"));
}

#[tokio::test]
async fn a_call_streams_past_every_limit_on_uploads_and_keeps_its_trailers() {
    let (backend, pause) = (Backend::new().await, Duration::from_millis(200));
    let limits = limits(|it| (it.upstream_body_bytes, it.body_timeout, it.upstream_timeout) = (4, pause, pause));
    let shop = start(|server| server.upstream(backend.h2c_upstream()).limits(limits)).await;
    let (reply, mut upload) = Http2Client::connect(shop.address).await.open("POST /public", &[GRPC], false).await;
    let (mut request, mut respond) = backend.accept_http2().await.next().await;
    assert_eq!(request.headers()["te"], "trailers");
    upload.send_data("a".into(), false).unwrap();
    tokio::time::sleep(3 * pause).await;
    let mut download = respond.send_response(grpc_response(), false).unwrap();
    let mut reply = with_timeout(reply).await.unwrap();
    upload.send_data("nd more".into(), true).unwrap();
    assert_eq!(read_to_end(request.body_mut()).await.unwrap().0, "and more");
    let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
    download.send_data("done".into(), false).unwrap();
    download.send_trailers(trailers.clone()).unwrap();
    assert_eq!(read_to_end(reply.body_mut()).await.unwrap(), ("done".to_owned(), trailers));
}

#[tokio::test]
async fn the_content_type_alone_lifts_no_limit() {
    let backend = Backend::new().await;
    let limits = limits(|it| (it.upstream_body_bytes, it.body_timeout) = (4, Duration::from_millis(200)));
    for (upstream, sent, code) in [(backend.h2c_upstream(), "12345", "8"), (backend.upstream(), "1", "4")] {
        let shop = start(|server| server.upstream(upstream).limits(limits)).await;
        let (reply, mut upload) = Http2Client::connect(shop.address).await.open("POST /public", &[GRPC], false).await;
        upload.send_data(sent.into(), false).unwrap();
        assert_eq!(whole(reply).await.headers()["grpc-status"], code);
    }
}

#[tokio::test]
async fn a_denial_is_a_status_in_one_frame() {
    let closed = Backend::new().await.h2c_upstream();
    let shop = start(|server| server.upstream(closed)).await;
    shop.engines.swap(engine(
        r#"route POST "/s/write" { allow staff with orders:write }
        route POST "/s/closed" { allow anyone when header("X-Open") == "yes" else closed }
        route POST "/s/away" { allow anyone when header("X-Open") == "yes" else not_here }
        route POST "/s/once" {
          allow anyone
          limit 1 per 1h by request.ip
        }"#,
    ));
    let (client, bearer) = (Http2Client::connect(shop.address).await, bearer().await);
    for (path, credential, code, message) in [
        ("/s/write", "x: y", "16", "missing"),
        ("/s/write", &bearer, "7", "forbidden"),
        ("/s/away", "x: y", "7", "5 %E2%82%AC"),
        ("/s/closed", "x: y", "14", "stocktaking"),
        ("/s/once", "x: y", "14", "bad_gateway"),
        ("/s/once", "x: y", "8", "rate_limited"),
        ("/s/none", "x: y", "12", "no_route"),
        ("/s//write", "x: y", "13", "ambiguous"),
    ] {
        let (reply, _upload) = client.open(&format!("POST {path}"), &[GRPC, credential], false).await;
        let reply = with_timeout(reply).await.unwrap();
        assert!(reply.status() == 200 && reply.body().is_end_stream(), "{reply:?}");
        let header = |name: &str| reply.headers()[name].to_str().unwrap();
        assert_eq!((header("content-type"), header("grpc-status")), ("application/grpc", code), "{path}");
        assert!(header("grpc-message").contains(message), "{reply:?}");
    }
    assert_eq!(client.send("POST /s/write", &["content-type: application/grpc-web"]).await.status(), 401);
}

#[tokio::test]
async fn a_denial_is_never_a_200_where_that_would_allow() {
    let standalone = start(|server| server).await;
    let behind_envoy = start(|server| server.forward_auth(wicketgate_server::Proxy::Envoy)).await;
    for (shop, marker) in [(standalone, "x: y"), (behind_envoy, "x-wicketgate-check: envoy")] {
        assert_eq!(Http2Client::connect(shop.address).await.send("POST /orders", &[GRPC, marker]).await.status(), 401);
    }
}

#[tokio::test]
async fn a_response_that_the_backend_cuts_short_does_not_look_whole() {
    let backend = Backend::new().await;
    let shop = start(|server| server.upstream(backend.h2c_upstream())).await;
    let client = Http2Client::connect(shop.address).await;
    let (call, plain) =
        (client.open("POST /public/call", &[GRPC], true).await, client.open("GET /public", &[], true).await);
    let (mut streams, mut downloads) = (backend.accept_http2().await, Vec::new());
    for _ in 0..2 {
        downloads.push(streams.next().await.1.send_response(grpc_response(), false).unwrap());
    }
    let (mut call, mut plain) = (with_timeout(call.0).await.unwrap(), with_timeout(plain.0).await.unwrap());
    downloads.iter_mut().for_each(|download| download.send_reset(Reason::NO_ERROR));
    assert_eq!(read_to_end(call.body_mut()).await.unwrap().1["grpc-status"], "14");
    assert_eq!(read_to_end(plain.body_mut()).await.unwrap_err().reason(), Some(Reason::INTERNAL_ERROR));
}

#[tokio::test]
async fn the_manuals_routes_guard_each_method() {
    let manual = include_str!("../../../docs/deployment.md");
    let routes: Vec<&str> = manual.lines().filter(|line| line.starts_with("route POST \"/shop.Orders/")).collect();
    let (backend, bearer) = (Backend::new().await, bearer().await);
    let shop = start(|server| server.upstream(backend.h2c_upstream())).await;
    shop.engines.swap(engine(&routes.join("\n")));
    let client = Http2Client::connect(shop.address).await;
    assert_eq!(client.send("POST /shop.Orders/Cancel", &[GRPC, &bearer]).await.headers()["grpc-status"], "7");
    let _call = client.open("POST /shop.Orders/List", &[GRPC, &bearer], true).await;
    assert_eq!(backend.accept_http2().await.next().await.0.uri().path(), "/shop.Orders/List");
}

#[tokio::test]
async fn long_calls_do_not_fill_the_connection_that_others_need() {
    let backend = Backend::new().await;
    let shop = start(|server| server.upstream(backend.h2c_upstream())).await;
    let hog = Http2Client::connect(shop.address).await;
    let (mut calls, mut served) = (vec![hog.open("POST /public", &[GRPC], false).await], Vec::new());
    let mut shared = backend.accept_http2().await;
    served.push(shared.next().await);
    for _ in 1..100 {
        calls.push(hog.open("POST /public", &[GRPC], false).await);
        served.push(shared.next().await);
    }
    let serve = async { backend.accept_http2().await.next().await.1.send_response(Response::new(()), true).unwrap() };
    let (reply, _) = join!(send_body(shop.address, "POST /public", &[], "up"), serve);
    assert_eq!(reply.status(), 200);
}

#[tokio::test]
async fn an_upload_counts_against_the_limit_after_its_response_has_ended() {
    let backend = Backend::new().await;
    let shop = start(|server| server.upstream(backend.h2c_upstream()).limits(limits(|it| it.connections = 1))).await;
    let client = Http2Client::connect(shop.address).await;
    let (reply, _upload) = client.open("POST /public", &[GRPC], false).await;
    let (_request, mut respond) = backend.accept_http2().await.next().await;
    let _download = respond.send_response(grpc_response(), true).unwrap();
    assert_eq!(whole(reply).await.status(), 200);
    assert_eq!(client.send("GET /public", &[]).await.status(), 503);
}
