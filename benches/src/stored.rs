//! Decisions on credentials that rest on SQLite.

use std::sync::Arc;

use wicketgate_adapters::SqliteStore;
use wicketgate_engine::ports::{Commit, Query, RowKey, Store, Write};
use wicketgate_engine::testing::create_sandbox;
use wicketgate_engine::{Engine, Value};

use crate::Workload;
use crate::fixture::{deciding, engine, runtime};
use crate::tokens::WORKING_SET;

const BATCH: usize = 10_000;

pub(crate) fn api_keys(stored: usize, is_cached: bool) -> Workload {
    let step = Step { verb: "issue", target: "api", owner: "account", tables: &["api_key/api", "api_key_digest/api"] };
    on_store("/key", &step, stored, is_cached)
}

pub(crate) fn sessions(stored: usize, is_cached: bool) -> Workload {
    on_store(
        "/session",
        &Step { verb: "start", target: "user", owner: "principal", tables: &["session/user"] },
        stored,
        is_cached,
    )
}

/// What makes a credential, and where it is kept.
struct Step {
    verb: &'static str,
    target: &'static str,
    /// The name of its argument, and of the sandbox's export for it.
    owner: &'static str,
    tables: &'static [&'static str],
}

fn on_store(path: &str, step: &Step, stored: usize, is_cached: bool) -> Workload {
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
    let mut workload = deciding(engine, &[path.to_owned()], &tokens, "allowed");
    Box::new(move |iterations| {
        let _kept = &folder;
        workload(iterations)
    })
}

async fn working_set(engine: &Engine, step: &Step) -> Vec<String> {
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

/// Adds copies of the table's rows, with ids that fall between the real ones.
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
