//! Checks a policy that uses the kind, runs its tests and explains a denial. Run it with `cargo run
//! -p webhook-kind`.

use std::error::Error;

use http::{HeaderMap, Method};
use webhook_kind::SignedWebhook;
use wicketgate_engine::{Engine, Explanation, Mode, Policy, Registry, Request, testing};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let policy = Policy::parse_with(include_str!("../billing.gate"), Registry::default().with(SignedWebhook))?;
    for test in testing::run_tests(&policy).await?.tests {
        match test.failure {
            None => println!("passed: {}", test.name),
            Some(failure) => return Err(format!("line {}: {}", failure.line, failure.message).into()),
        }
    }

    let engine = Engine::builder(&policy).mode(Mode::Development).build()?;
    let headers = HeaderMap::from_iter([("x-signature".parse()?, "t=1,v1=00".parse()?)]);
    let Explanation { stages, decision, .. } =
        engine.explain(Request::new(&Method::POST, "/events", &headers).with_body(b"{}")).await;
    for stage in stages {
        println!("line {}, {}: {}", stage.line, stage.name, stage.finding);
    }
    println!("{}: {}", decision.verdict(), decision.reason());
    Ok(())
}
