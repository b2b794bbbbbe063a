//! The three engines of a run, which share a store and a clock.
//!
//! Engines in one process invalidate each other's caches by the keys of the rows that they commit,
//! and a key includes the policy's name. So an engine stands for another process if it runs the
//! policy under another name, over a store that changes the name back.

use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use serde_json::Value as Json;
use wicketgate_engine::ports::{Commit, MemoryStore, Outage, Query, Row, RowKey, Store, Write};
use wicketgate_engine::{Engine, Policy, Time};

use crate::harness::{Answer, Call, Harness, KEY, block_on};

const POLICY_NAME: &str = "lifetimes";

/// The policy before and after the reload, each under its own name and under another.
static POLICIES: LazyLock<[[Policy; 2]; 2]> = LazyLock::new(|| {
    let first = include_str!("policy.gate");
    let shorter = first.replace("lifetime 1h", "lifetime 10m").replace("lifetime 6h", "lifetime 10m");
    [first, &shorter.replace("max_age 4h", "max_age 30m")].map(|text| {
        [text, &text.replace("policy lifetimes", "policy elsewhere")].map(|text| Policy::parse(text).unwrap())
    })
});

/// Which engine serves a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Replica {
    Cached,
    Uncached,
    /// Has a cache, and learns of the others' commits only from the store.
    OtherProcess,
}

impl Replica {
    pub(super) const ALL: [Self; 3] = [Self::Cached, Self::Uncached, Self::OtherProcess];

    pub(super) fn process(self) -> usize {
        usize::from(self == Self::OtherProcess)
    }
}

pub(super) struct Engines([Harness; 3]);

impl Engines {
    pub(super) fn new() -> Self {
        let store = Arc::new(MemoryStore::default());
        let [here, elsewhere] = &POLICIES[0];
        let cached = Harness::build(here, |builder| builder.store(store.clone())).unwrap();
        let beside = |builder: wicketgate_engine::Builder<'_>| Harness {
            engine: builder.environment(environment).build().unwrap(),
            clock: cached.clock.clone(),
        };
        let uncached = beside(Engine::builder(here).reload_from(&cached.engine).cache_capacity(0));
        let other = beside(Engine::builder(elsewhere).reload_from(&cached.engine).store(Arc::new(Renaming(store))));
        Self([cached, uncached, other])
    }

    pub(super) fn reload(&mut self) {
        for (harness, replica) in self.0.iter_mut().zip(Replica::ALL) {
            let builder = Engine::builder(&POLICIES[1][replica.process()]).reload_from(&harness.engine);
            harness.engine = builder.environment(environment).build().unwrap();
        }
    }

    pub(super) fn advance(&self, millis: i64) {
        self.0[0].clock.advance_millis(millis);
    }

    pub(super) fn sweep(&self) {
        block_on(self.0[0].engine.sweep()).unwrap();
    }

    pub(super) fn send(&self, replica: Replica, call: &Call) -> Answer {
        let answer = self.0[replica as usize].send(call);
        assert!(answer.status < 500, "{answer:?}");
        answer
    }

    /// Runs a step, and returns its result or the message with which it was refused.
    pub(super) fn step(&self, replica: Replica, verb: &str, target: &str, arguments: Json) -> Result<Json, String> {
        let arguments = serde_json::from_value(arguments).unwrap();
        match block_on(self.0[replica as usize].engine.run_step(verb, target, &arguments)) {
            Ok(result) => Ok(serde_json::from_str(&result.reveal_json()).unwrap()),
            Err(error) if matches!(error.reason(), "internal" | "unavailable") => panic!("{error}"),
            Err(error) => Err(error.to_string()),
        }
    }
}

fn environment(variable: &str) -> Option<String> {
    (variable == "KEY").then(|| KEY.to_owned())
}

/// Keeps every policy's rows under [`POLICY_NAME`].
struct Renaming(Arc<MemoryStore>);

#[async_trait]
impl Store for Renaming {
    async fn get(&self, key: &RowKey) -> Result<Option<Row>, Outage> {
        self.0.get(&RowKey::new(POLICY_NAME, &key.table, &key.id)).await
    }

    async fn list(&self, mut query: Query<'_>) -> Result<Vec<(String, Row)>, Outage> {
        query.policy = POLICY_NAME;
        self.0.list(query).await
    }

    async fn commit(&self, mut writes: Vec<Write>) -> Result<Commit, Outage> {
        for write in &mut writes {
            let (Write::Insert { key, .. }
            | Write::Update { key, .. }
            | Write::Delete { key, .. }
            | Write::Check { key, .. }
            | Write::CheckAbsent { key }) = write;
            POLICY_NAME.clone_into(&mut key.policy);
        }
        self.0.commit(writes).await
    }

    async fn sweep(&self, now: Time) -> Result<u64, Outage> {
        self.0.sweep(now).await
    }
}
