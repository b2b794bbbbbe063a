//! A minimal program that embeds the engine. `run` builds it against the packaged crate.

use wicketgate_engine::http::{HeaderMap, Method};
use wicketgate_engine::{Engine, Policy, Request};

const POLICY: &str = "gate 1\npolicy embedded\nroute GET \"/open\" { allow anyone }\n";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let engine = Engine::builder(&Policy::parse(POLICY)?).build()?;
    for path in ["/open", "/closed"] {
        let decision = engine.decide(Request::new(&Method::GET, path, &HeaderMap::new())).await;
        println!("{path} {}", decision.verdict());
    }
    Ok(())
}
