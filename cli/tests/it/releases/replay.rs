//! Replays a release's recorded requests against its stores, and expects the release's replies.
//!
//! This shows that the current code reads old records with their old meaning. The engine runs in
//! this process so that its clock can be set to the time of the recording.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use http::{HeaderMap, HeaderName};
use wicketgate_adapters::{PostgresStore, SqliteStore};
use wicketgate_engine::ports::{Clock, Store, VirtualClock};
use wicketgate_engine::{Engine, Mode, Outcome, Policy, Request, Time};

use super::{Exchange, KEY, Recording, copy_of_sqlite_store, read_json, states_of, versions};
use crate::in_repository;

/// The time at which `cli/tests/releases/record` stops the clock: 2030-01-01T00:00:00Z.
const RECORDED_AT: Time = Time::from_seconds(1_893_456_000);

/// Sends each request to an engine with the policy in `folder`, and checks the status and the body.
async fn replay(folder: &Path, store: Arc<dyn Store>, mode: Mode, start: Time, exchanges: &[Exchange]) {
    assert!(exchanges.iter().any(|exchange| exchange.reply.is_some()), "{folder:?} has no reply to compare");
    let policy = Policy::parse(fs::read(folder.join("policy.gate")).unwrap()).unwrap();
    let clock = Arc::new(VirtualClock::new(start));
    let builder = Engine::builder(&policy).environment(|name| (name == "KEY").then(|| KEY.to_owned()));
    let engine =
        builder.public_url("https://api.example").mode(mode).clock(clock.clone()).store(store).build().unwrap();
    for (index, exchange) in exchanges.iter().enumerate() {
        clock.advance_millis(start.millis() + exchange.minutes * 60_000 - clock.now().millis());
        let header = |(name, value): &(String, String)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        let headers: HeaderMap = exchange.headers.iter().map(header).collect();
        let (method, body) = (exchange.method.parse().unwrap(), exchange.body.as_deref().unwrap_or_default());
        let request = Request::new(&method, &exchange.target, &headers).with_body(body.as_bytes());
        let decision = engine.decide(request).await;
        let place = format!("{folder:?}, request {index}, {method} {}: {decision:?}", exchange.target);
        match decision.outcome() {
            Outcome::Reply(response) => {
                assert_eq!(response.status(), exchange.status, "{place}");
                if let Some(reply) = &exchange.reply {
                    assert_eq!(String::from_utf8_lossy(response.body()), *reply, "{place}");
                }
            }
            // An allowed route has no body of the policy's own to compare.
            outcome => assert!(matches!(outcome, Outcome::Allow(_)) && exchange.status == 200, "{place}"),
        }
    }
}

/// Development mode lets the recorded OpenID login finish at the mock provider.
async fn replay_states(folder: &Path, store: Arc<dyn Store>, recording: &str) {
    let Recording { exchanges, .. } = read_json(&folder.join(recording));
    replay(folder, store, Mode::Development, RECORDED_AT, &exchanges).await;
}

#[tokio::test]
async fn each_releases_sqlite_store_gives_the_recorded_replies() {
    for folder in versions().iter().map(|version| states_of(version)) {
        let (_scratch, copy) = copy_of_sqlite_store(&folder);
        replay_states(&folder, Arc::new(SqliteStore::open(&copy).unwrap()), "sqlite.json").await;
    }
}

#[tokio::test]
#[ignore = "run by conformance/interop/run"]
async fn each_releases_postgres_store_gives_the_recorded_replies() {
    let server = std::env::var("WICKETGATE_TEST_POSTGRES").unwrap();
    let psql = |url: &str, arguments: [&str; 2]| {
        let mut command = Command::new("psql");
        let output = command.args(["--no-psqlrc", "--set=ON_ERROR_STOP=1", url]).args(arguments).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    for (index, folder) in versions().iter().map(|version| states_of(version)).enumerate() {
        let database = format!("release_{}_{index}", std::process::id());
        psql(&server, ["--command", &format!("CREATE DATABASE {database}")]);
        let url = format!("{}/{database}", server.rsplit_once('/').unwrap().0);
        psql(&url, ["--file", folder.join("store.sql").to_str().unwrap()]);
        replay_states(&folder, Arc::new(PostgresStore::connect(&url).await.unwrap()), "postgres.json").await;
    }
}

/// Release 0.1.0 has a second, smaller store. Its policy needs no mock, so it runs in production
/// mode.
#[tokio::test]
async fn the_first_releases_store_works_in_production_mode() {
    let folder = in_repository("cli/tests/releases/0.1.0");
    let recorded: Vec<(Exchange, Option<String>)> = read_json(&folder.join("exchanges.json"));
    let exchanges: Vec<_> = recorded.into_iter().map(|(exchange, reply)| Exchange { reply, ..exchange }).collect();
    let (_scratch, copy) = copy_of_sqlite_store(&folder);
    let store = Arc::new(SqliteStore::open(&copy).unwrap());
    replay(&folder, store, Mode::Production, Time::from_seconds(1_800_000_000), &exchanges).await;
}
