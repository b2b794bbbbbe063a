//! An axum service behind a policy: `cargo run -p axum-service [ADDRESS]`.

use std::error::Error;
use std::net::SocketAddr;

use axum::extract::ConnectInfo;
use axum::routing::get;
use axum::{Extension, Router};
use tokio::net::TcpListener;
use wicketgate_engine::{Engine, Identity, Mode, Policy};
use wicketgate_server::{EngineHandle, Gate};

async fn hello(Extension(identity): Extension<Identity>) -> String {
    format!("Hello, {}\n", identity.subject().unwrap_or("stranger"))
}

fn app(engines: EngineHandle) -> Router {
    let gate = Gate::new(engines)
        .client_ip(|request| request.extensions.get().map(|ConnectInfo::<SocketAddr>(peer)| peer.ip()));
    // The layer is added last, so that it covers every route and the paths of the policy's flows.
    Router::new().route("/hello", get(hello)).layer(gate)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let policy = Policy::parse(include_str!("../notes.gate"))?;
    // Development mode generates NOTES_KEY if it is not set.
    let engines = EngineHandle::new(Engine::builder(&policy).mode(Mode::Development).build()?);
    tokio::spawn(engines.clone().upkeep());

    let listener = TcpListener::bind(std::env::args().nth(1).as_deref().unwrap_or("127.0.0.1:3000")).await?;
    let address = listener.local_addr()?;
    println!("Listening on {address}");
    println!(r#"  curl {address}/join -d '{{"name":"ann"}}'"#);
    println!("  curl {address}/hello -H 'Authorization: Bearer TOKEN'");
    axum::serve(listener, app(engines).into_make_service_with_connect_info::<SocketAddr>()).await?;
    Ok(())
}
