//! Each folder of `tests/releases` holds a policy and a store as one release wrote them. Neither is ever edited.
//!
//! At a release, add a folder with a policy whose sandbox makes each kind of record, and run this with `RECORD_RELEASE=1`.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use http::{HeaderMap, HeaderName};
use wicketgate_adapters::SqliteStore;
use wicketgate_engine::ports::VirtualClock;
use wicketgate_engine::rehearsal::{Example, create_sandbox};
use wicketgate_engine::{Engine, Mode, Outcome, Policy, Request, Time};

use crate::in_repository;

/// Requests, each with the body that a flow replied.
type Exchanges = Vec<(Example, Option<String>)>;

fn engine(release: &Path, store: Arc<SqliteStore>, mode: Mode) -> Engine {
    let policy = Policy::parse(fs::read(release.join("policy.gate")).unwrap()).unwrap();
    let clock = Arc::new(VirtualClock::new(Time::from_seconds(1_800_000_000)));
    let builder = Engine::builder(&policy).environment(|_| Some("a key for this fixture and nothing else".to_owned()));
    builder.mode(mode).clock(clock).store(store).build().unwrap()
}

/// Sends the examples, in production, to a copy of the release's store.
async fn replay(release: &Path, examples: Vec<Example>) -> Exchanges {
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("store.sqlite");
    fs::copy(release.join("store.sqlite"), &copy).unwrap();
    let engine = engine(release, Arc::new(SqliteStore::open(&copy).unwrap()), Mode::Production);
    let mut exchanges = Vec::new();
    for example in examples {
        let header = |(name, value): &(String, String)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        let headers: HeaderMap = example.headers.iter().map(header).collect();
        let (method, body) = (example.method.parse().unwrap(), example.body.clone().unwrap_or_default());
        let decision = engine.decide(Request::new(&method, &example.target, &headers).with_body(body.as_bytes())).await;
        let (status, text) = match decision.outcome() {
            Outcome::Reply(reply) => (reply.status().as_u16(), String::from_utf8(reply.body().to_vec()).ok()),
            _ => (200, None),
        };
        assert_eq!(status, example.status, "{release:?}: {}: {decision:?}", example.target);
        exchanges.push((example, text.filter(|_| status == 200)));
    }
    exchanges
}

async fn record(release: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let store = Arc::new(SqliteStore::open(folder.path().join("store.sqlite")).unwrap());
    let sandbox = create_sandbox(&engine(release, store.clone(), Mode::Development)).await.unwrap();
    store.backup(release.join("store.sqlite")).unwrap();
    let exchanges = serde_json::to_string_pretty(&replay(release, sandbox.examples).await).unwrap();
    fs::write(release.join("exchanges.json"), exchanges + "\n").unwrap();
}

#[tokio::test]
async fn what_each_release_stored_still_opens_whole() {
    let releases = in_repository("cli/tests/releases");
    assert!(releases.join(env!("CARGO_PKG_VERSION")).exists(), "this version has no folder in {releases:?}");
    for release in fs::read_dir(releases).unwrap().map(|entry| entry.unwrap().path()) {
        if std::env::var_os("RECORD_RELEASE").is_some() && !release.join("store.sqlite").exists() {
            record(&release).await;
        }
        let recorded: Exchanges = serde_json::from_slice(&fs::read(release.join("exchanges.json")).unwrap()).unwrap();
        let (examples, bodies): (Vec<_>, Vec<_>) = recorded.into_iter().unzip();
        assert!(bodies.iter().any(Option::is_some));
        assert_eq!(replay(&release, examples).await.into_iter().map(|(_, body)| body).collect::<Vec<_>>(), bodies);
    }
}
