//! Benchmarks decisions on API keys and sessions, whose records are stored in SQLite. The store
//! holds `stored` credentials, of which the requests use a small working set.

use std::sync::Arc;

use wicketgate_adapters::SqliteStore;
use wicketgate_engine::ports::{Commit, Query, RowKey, Store, Write};
use wicketgate_engine::testing::create_sandbox;
use wicketgate_engine::{Engine, Value};

use crate::Workload;
use crate::fixture::{decision_workload, engine, runtime};
use crate::tokens::WORKING_SET;

/// How many filler rows are inserted in one transaction.
const BATCH: usize = 10_000;

pub(crate) fn api_keys(stored: usize, is_cached: bool) -> Workload {
    let step =
        IssuingStep { verb: "issue", target: "api", owner: "account", tables: &["api_key/api", "api_key_digest/api"] };
    sqlite_workload("/key", &step, stored, is_cached)
}

pub(crate) fn sessions(stored: usize, is_cached: bool) -> Workload {
    sqlite_workload(
        "/session",
        &IssuingStep { verb: "start", target: "user", owner: "principal", tables: &["session/user"] },
        stored,
        is_cached,
    )
}

/// The step that issues a credential, and the tables that hold its records.
struct IssuingStep {
    verb: &'static str,
    target: &'static str,
    /// The name of the step's argument for the owner. The sandbox exports a value under the same
    /// name.
    owner: &'static str,
    tables: &'static [&'static str],
}

fn sqlite_workload(path: &str, step: &IssuingStep, stored: usize, is_cached: bool) -> Workload {
    let folder = tempfile::tempdir().expect("a folder");
    let store = Arc::new(SqliteStore::open(folder.path().join("bench.db")).expect("the store opens"));
    let engine = engine(1000, |it| if is_cached { it } else { it.cache_capacity(0) }.store(store.clone()));
    let tokens = runtime().block_on(async {
        let tokens = working_set(&engine, step).await;
        for table in step.tables {
            fill(&*store, table, stored - WORKING_SET).await;
        }
        tokens
    });
    let mut workload = decision_workload(engine, &[path.to_owned()], &tokens, "allowed");
    Box::new(move |iterations| {
        // The closure owns the temporary folder, so that the database is not deleted while in use.
        let _kept = &folder;
        workload(iterations)
    })
}

/// Issues the credentials that the requests will use.
async fn working_set(engine: &Engine, step: &IssuingStep) -> Vec<String> {
    let sandbox = create_sandbox(engine).await.expect("the sandbox runs");
    let (_, owner) = sandbox.exports.iter().find(|(name, _)| name == step.owner).expect("the export");
    let role = (step.target == "api").then(|| ("role", "payer".into()));
    let arguments = Value::object([(step.owner, owner.into())].into_iter().chain(role));
    let mut tokens = Vec::new();
    for _ in 0..WORKING_SET {
        let made = engine.run_step(step.verb, step.target, &arguments).await.expect("the step runs");
        tokens.push(made.get("token").as_str().expect("a token").to_owned());
    }
    tokens
}

/// Adds `count` copies of the table's rows, which is faster than issuing credentials. The copies'
/// ids sort between the real ones, so the real rows end up spread across the index.
async fn fill(store: &dyn Store, table: &str, count: usize) {
    let real = store.list(Query::new("bench", table, 1000)).await.expect("a list");
    let copies = count.div_ceil(real.len());
    let mut rows =
        real.iter().flat_map(|(id, row)| (0..copies).map(move |copy| (format!("{id}{copy:05}"), row))).take(count);
    loop {
        let key = |id| RowKey::new("bench", table, id);
        let writes: Vec<Write> =
            rows.by_ref().take(BATCH).map(|(id, row)| Write::Insert { key: key(id), row: row.clone() }).collect();
        if writes.is_empty() {
            return;
        }
        assert_eq!(store.commit(writes).await, Ok(Commit::Done));
    }
}
