//! Puts the records of a policy's `sandbox` block into the store for `--dev`.
//!
//! The block runs against an empty store in memory, and its rows are then copied to the real store
//! in one commit. A manifest row lists them, so that a changed sandbox can replace the old one
//! without touching other records.

use std::collections::BTreeMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use wicketgate_engine::plugin::SandboxTokens;
use wicketgate_engine::ports::{
    Commit, MemoryStore, Random, Row, RowKey, SeededRandom, Store, SystemRandom, VirtualClock, Write,
};
use wicketgate_engine::testing::{self, Sandbox};
use wicketgate_engine::{Builder, Policy, Time};

use super::DevState;
use crate::engine_config::EngineConfig;
use crate::error::{CliError, Result};
use crate::recording_store::RecordingStore;

/// The clock's time while a fingerprint is computed. Any fixed instant would do.
const FINGERPRINT_TIME: Time = Time::from_seconds(1_893_456_000);

/// The row that lists the tables and ids of the sandbox's rows. Its version is the sandbox's id.
pub(super) fn manifest_key(policy: &Policy) -> RowKey {
    RowKey::new(policy.name(), "sandbox", "manifest")
}

/// The table and id of each row that the manifest lists.
pub(super) fn manifest_entries(manifest: &Row) -> Vec<(String, String)> {
    serde_json::from_str(&manifest.data).unwrap_or_default()
}

/// The id of the sandbox in this store, if there is one.
pub(super) async fn installed_id(policy: &Policy, store: &dyn Store) -> Result<Option<i64>> {
    Ok(store.get(&manifest_key(policy)).await?.map(|manifest| manifest.version))
}

/// Whether `--dev` has made records in this store.
pub(crate) async fn holds_sandbox(policy: &Policy, store: &dyn Store) -> Result<bool> {
    Ok(store.get(&manifest_key(policy)).await?.is_some_and(|manifest| !manifest_entries(&manifest).is_empty()))
}

/// Returns the writes that replace the store's sandbox with a new one, and updates `state` to
/// describe the new one. Returns `None` if the store's sandbox is up to date.
pub(super) async fn replacement_writes(
    config: &EngineConfig<'_>,
    store: &dyn Store,
    state: &mut DevState,
) -> Result<Option<Vec<Write>>> {
    let key = manifest_key(config.policy);
    let (manifest, fingerprint) = (store.get(&key).await?, fingerprint(config).await?);
    if manifest.as_ref().is_some_and(|it| it.version == state.sandbox_id) && fingerprint == state.fingerprint {
        return Ok(None);
    }
    let (sandbox, mut rows) = run_sandbox_block(config, config.offline_builder()).await?;
    let mut id = [0; 8];
    SystemRandom.fill(&mut id)?;
    (state.sandbox_id, state.fingerprint, state.sandbox) = (i64::from_le_bytes(id), fingerprint, sandbox);
    let data = serde_json::json!(rows.keys().map(|key| (&key.table, &key.id)).collect::<Vec<_>>()).to_string();
    rows.insert(key.clone(), Row::new(state.sandbox_id, "", None, data));

    let mut writes = Vec::new();
    let earlier = manifest.iter().flat_map(manifest_entries).map(|(table, id)| RowKey::new(&key.policy, table, id));
    for key in earlier.chain([key.clone()]) {
        let Some(old) = store.get(&key).await? else { continue };
        writes.push(match rows.remove(&key) {
            Some(new) => Write::Update { key, expected: old.version, row: new },
            None => Write::Delete { key, expected: old.version },
        });
    }
    writes.extend(rows.into_iter().map(|(key, row)| Write::Insert { key, row }));
    Ok(Some(writes))
}

pub(super) async fn install(store: &dyn Store, writes: Vec<Write>) -> Result {
    match store.commit(writes).await? {
        Commit::Done => Ok(()),
        Commit::Conflict => Err(CliError::fatal(
            "the sandbox needs a name or an id that another record in the store has",
            "change it in the `sandbox` block, or start again with another --data",
        )),
    }
}

/// Runs the `sandbox` block on an empty store, as a test would, and returns the rows that it wrote.
async fn run_sandbox_block(
    config: &EngineConfig<'_>,
    builder: Builder<'_>,
) -> Result<(Sandbox, BTreeMap<RowKey, Row>)> {
    let store = RecordingStore::new(Arc::new(MemoryStore::default()));
    let engine = config.build(builder.store(store.clone()).cache_capacity(0).sandbox_tokens(SandboxTokens::Mark))?;
    let sandbox = testing::create_sandbox(&engine).await;
    let sandbox =
        sandbox.map_err(|failure| CliError::check_failed(format!("error: the sandbox fails at {failure}")))?;
    let mut rows = BTreeMap::new();
    for key in store.changed() {
        rows.extend(store.get(&key).await?.map(|row| (key, row)));
    }
    Ok((sandbox, rows))
}

/// A digest of what the sandbox creates with a fixed clock and random seed. The digest changes with
/// a key prefix or a secret, for example, but not with an unrelated route.
async fn fingerprint(config: &EngineConfig<'_>) -> Result<String> {
    let run_once = async || -> Result<String> {
        let builder = config.offline_builder().clock(Arc::new(VirtualClock::new(FINGERPRINT_TIME)));
        let (sandbox, rows) = run_sandbox_block(config, builder.random(Arc::new(SeededRandom::new(0)))).await?;
        let rows: Vec<_> = rows.iter().map(|(key, row)| (&key.table, &row.data)).collect();
        Ok(serde_json::json!([sandbox, rows]).to_string())
    };
    // Some signatures are randomized whatever the seed, so only the parts on which two runs agree
    // count.
    let (first, second) = (run_once().await?, run_once().await?);
    let pieces = first.split_inclusive(['.', '"']).zip(second.split_inclusive(['.', '"']));
    let digest = pieces.filter(|(a, b)| a == b).fold(Sha256::new(), |digest, (piece, _)| digest.chain_update(piece));
    Ok(data_encoding::HEXLOWER.encode(&digest.finalize()))
}
