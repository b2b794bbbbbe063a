//! Checks that every SQL statement that a request or a sweep runs finds its rows through the right
//! index. The statements are read from the source, so a new one fails here until it is listed.

use std::collections::BTreeMap;

use rusqlite::Connection;
use tokio_postgres::{Client, SimpleQueryMessage};
use wicketgate_adapters::SqliteStore;

use crate::postgres::{connect, new_url, plain_client};

/// The text constants of a source file, by name.
fn statements(source: &str) -> BTreeMap<&str, &str> {
    let constants = source.split("\nconst ").skip(1).filter_map(|rest| rest.split_once(": &str ="));
    constants.map(|(name, rest)| (name, rest.split('"').nth(1).unwrap())).collect()
}

#[test]
fn sqlite_searches_an_index_for_every_statement() {
    let by_key = "SEARCH records USING PRIMARY KEY (policy=? AND kind=? AND id=?)";
    let expected = BTreeMap::from([
        ("CHECK", by_key),
        ("DELETE", by_key),
        ("EXPIRED", "SEARCH records USING INDEX records_by_expiry (expires_at<?)"),
        ("GET", by_key),
        ("INSERT", ""),
        ("LIST", "SEARCH records USING PRIMARY KEY (policy=? AND kind=? AND id>?)"),
        ("LIST_OWNED", "SEARCH records USING INDEX records_by_owner (policy=? AND kind=? AND owner=? AND id>?)"),
        ("UPDATE", by_key),
    ]);
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("store.db");
    let _store = SqliteStore::open(&path).unwrap();
    // The store never runs ANALYZE, so the plans do not depend on the number of rows.
    let connection = Connection::open(&path).unwrap();
    let plan = |sql: &str| {
        let mut explain = connection.prepare(&format!("EXPLAIN QUERY PLAN {sql}")).unwrap();
        let steps = explain.raw_query().mapped(|step| step.get::<_, String>(3));
        steps.map(Result::unwrap).collect::<Vec<_>>().join("; ")
    };
    let found = statements(include_str!("../../src/sqlite/statements.rs"));
    let plans: BTreeMap<_, _> = found.into_iter().map(|(name, sql)| (name, plan(sql))).collect();
    assert_eq!(plans, expected.into_iter().map(|(name, plan)| (name, plan.to_owned())).collect());
}

/// The plan of `sql` when each of its parameters is 5.
async fn postgres_plan(client: &Client, sql: &str) -> String {
    let arguments = vec!["'5'"; client.prepare(sql).await.unwrap().params().len()].join(", ");
    let explain = format!("PREPARE it AS {sql}; EXPLAIN (COSTS OFF) EXECUTE it({arguments}); DEALLOCATE it");
    let lines = client.simple_query(&explain).await.unwrap().into_iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
        _ => None,
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[tokio::test]
#[ignore = "run by conformance/interop/run"]
async fn postgres_searches_an_index_for_every_statement() {
    let by_key = "using wicketgate_records_pkey";
    let expected = BTreeMap::from([
        ("CHECK", by_key),
        ("COUNT", "using wicketgate_rates_pkey"),
        ("DELETE", by_key),
        ("GET", by_key),
        ("INSERT", "Conflict Resolution: NOTHING"),
        ("LIST", by_key),
        ("LIST_OWNED", "using wicketgate_records_by_owner"),
        ("REMEMBER", "using wicketgate_replays_pkey"),
        ("SWEEP", "using wicketgate_records_by_expiry"),
        ("SWEEP_RATES", "using wicketgate_rates_by_expiry"),
        ("SWEEP_REPLAYS", "using wicketgate_replays_by_expiry"),
        ("UPDATE", by_key),
    ]);
    let mut found = statements(include_str!("../../src/postgres/records.rs"));
    found.extend(statements(include_str!("../../src/postgres/counters.rs")));
    assert_eq!(found.keys().collect::<Vec<_>>(), expected.keys().collect::<Vec<_>>());

    let url = new_url().await;
    connect(&url).await;
    let client = plain_client(&url).await;
    let fill = "
        INSERT INTO wicketgate_records (policy, kind, id, version, owner, expires_at, data)
            SELECT '5', n % 10, n, n, n % 499, n, '{}' FROM generate_series(1, 50000) n;
        INSERT INTO wicketgate_rates SELECT int4send(n), 1, n FROM generate_series(1, 50000) n;
        INSERT INTO wicketgate_replays SELECT int4send(n), n FROM generate_series(1, 50000) n;
        ANALYZE wicketgate_records, wicketgate_rates, wicketgate_replays";
    client.batch_execute(fill).await.unwrap();
    let mut wrong = Vec::new();
    // A prepared statement may run under either sort of plan.
    for mode in ["force_custom_plan", "force_generic_plan"] {
        client.batch_execute(&format!("SET plan_cache_mode = {mode}")).await.unwrap();
        for (name, sql) in &found {
            let plan = postgres_plan(&client, sql).await;
            if !plan.contains(expected[name]) || plan.contains("Seq Scan") || plan.contains("Sort") {
                wrong.push(format!("{name}, {mode}:\n{plan}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n\n"));
}
