//! Puts a policy's sandbox into the store: once, in one commit, and again only when it would come out differently.

use std::collections::BTreeMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use wicketgate_engine::ports::{
    Commit, MemoryStore, Random, Row, RowKey, SeededRandom, Store, SystemRandom, VirtualClock, Write,
};
use wicketgate_engine::testing::{self, Sandbox};
use wicketgate_engine::{Builder, Policy, Time};

use super::Kept;
use crate::failure::{Failure, Result};
use crate::watched_store::WatchedStore;
use crate::wiring::Recipe;

/// Any instant would do, so long as it is always the same.
const FINGERPRINT_TIME: Time = Time::from_seconds(1_893_456_000);

/// The row that lists the tables and ids of the sandbox's rows. Its version is the sandbox's id.
fn manifest_key(policy: &Policy) -> RowKey {
    RowKey::new(policy.name(), "sandbox", "manifest")
}

fn listed(manifest: &Row) -> Vec<(String, String)> {
    serde_json::from_str(&manifest.data).unwrap_or_default()
}

pub(super) async fn installed_id(policy: &Policy, store: &dyn Store) -> Result<Option<i64>> {
    Ok(store.get(&manifest_key(policy)).await?.map(|manifest| manifest.version))
}

/// Whether `--dev` has made records in this store.
pub(crate) async fn holds_sandbox(policy: &Policy, store: &dyn Store) -> Result<bool> {
    Ok(store.get(&manifest_key(policy)).await?.is_some_and(|manifest| !listed(&manifest).is_empty()))
}

/// The writes that swap the store's sandbox for a new one, which `kept` then describes. None if it is up to date.
pub(super) async fn replacement(recipe: &Recipe<'_>, store: &dyn Store, kept: &mut Kept) -> Result<Option<Vec<Write>>> {
    let key = manifest_key(recipe.policy);
    let (manifest, fingerprint) = (store.get(&key).await?, fingerprint(recipe).await?);
    if manifest.as_ref().is_some_and(|it| it.version == kept.sandbox_id) && fingerprint == kept.fingerprint {
        return Ok(None);
    }
    let (sandbox, mut rows) = stage(recipe, recipe.sealed()).await?;
    let mut id = [0; 8];
    SystemRandom.fill(&mut id)?;
    (kept.sandbox_id, kept.fingerprint, kept.sandbox) = (i64::from_le_bytes(id), fingerprint, sandbox);
    let data = serde_json::json!(rows.keys().map(|key| (&key.table, &key.id)).collect::<Vec<_>>()).to_string();
    rows.insert(key.clone(), Row::new(kept.sandbox_id, "", None, data));

    let mut writes = Vec::new();
    let earlier = manifest.iter().flat_map(listed).map(|(table, id)| RowKey::new(&key.policy, table, id));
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
        Commit::Conflict => Err(Failure::misuse(
            "the sandbox needs a name or an id that another record in the store has",
            "change it in the `sandbox` block, or start afresh with another --data",
        )),
    }
}

/// Runs the `sandbox` block on an empty store, as a test would.
async fn stage(recipe: &Recipe<'_>, builder: Builder<'_>) -> Result<(Sandbox, BTreeMap<RowKey, Row>)> {
    let store = WatchedStore::new(Arc::new(MemoryStore::default()));
    let engine = recipe.build(builder.store(store.clone()).cache_capacity(0))?;
    let sandbox = testing::create_sandbox(&engine).await;
    let sandbox = sandbox.map_err(|failure| Failure::finding(format!("error: the sandbox fails at {failure}")))?;
    let mut rows = BTreeMap::new();
    for key in store.changed() {
        rows.extend(store.get(&key).await?.map(|row| (key, row)));
    }
    Ok((sandbox, rows))
}

/// A digest of what the sandbox makes with a fixed clock and seed. So it follows a prefix or a secret, but not a route.
async fn fingerprint(recipe: &Recipe<'_>) -> Result<String> {
    let rehearse = async || -> Result<String> {
        let builder = recipe.sealed().clock(Arc::new(VirtualClock::new(FINGERPRINT_TIME)));
        let (sandbox, rows) = stage(recipe, builder.random(Arc::new(SeededRandom::new(0)))).await?;
        let rows: Vec<_> = rows.iter().map(|(key, row)| (&key.table, &row.data)).collect();
        Ok(serde_json::json!([sandbox, rows]).to_string())
    };
    // Some signatures are randomised whatever the seed, so only what two runs agree on counts.
    let (first, second) = (rehearse().await?, rehearse().await?);
    let pieces = first.split_inclusive(['.', '"']).zip(second.split_inclusive(['.', '"']));
    let digest = pieces.filter(|(a, b)| a == b).fold(Sha256::new(), |digest, (piece, _)| digest.chain_update(piece));
    Ok(data_encoding::HEXLOWER.encode(&digest.finalize()))
}
