//! From a policy to an engine that is ready for requests, at the start and at each reload.

use std::path::Path;

use wicketgate_engine::ports::Query;
use wicketgate_engine::{Engine, Mode, Policy};

use crate::failure::{Failure, Result};
use crate::storage::Storage;
use crate::wiring::Recipe;
use crate::{console, dev, policy_file};

/// What stays the same from one engine to the next.
pub(super) struct Loader<'a> {
    pub path: &'a Path,
    pub public_url: &'a str,
    pub storage: Storage,
    /// The data folder, under `--dev`.
    pub dev_data: Option<&'a Path>,
}

pub(super) struct Loaded {
    pub engine: Engine,
    pub has_new_sandbox: bool,
    pub kept: dev::Kept,
}

impl Loader<'_> {
    pub(super) async fn load(&self, policy: &Policy, earlier: Option<&Engine>) -> Result<Loaded> {
        let mode = if self.dev_data.is_some() { Mode::Development } else { Mode::Production };
        let mut recipe = Recipe::new(policy, mode, self.public_url)?;
        let (kept, has_new_sandbox) = match self.dev_data {
            Some(data) => dev::prepare(&mut recipe, &*self.storage.store, data).await?,
            None => Default::default(),
        };
        let engine = recipe.build(match earlier {
            Some(earlier) => recipe.reload_from(earlier),
            None => recipe.connected(&self.storage)?,
        })?;
        engine.maintain().await;
        Ok(Loaded { engine, has_new_sandbox, kept })
    }

    pub(super) async fn load_successor(&self, serving: &Engine, source: &[u8]) -> Result<Loaded> {
        let policy = policy_file::parse(self.path, source)?;
        let (before, after) = (serving.policy().name(), policy.name());
        if before != after && self.dev_data.is_none() {
            return Err(Failure::misuse(
                format!("the policy's name changed from `{before}` to `{after}`, which would hide all of its records"),
                "change it back, or restart the server if that is meant",
            ));
        }
        let loaded = self.load(&policy, Some(serving)).await?;
        if before == after {
            self.warn_of_hidden_records(serving.policy(), &policy).await;
        }
        Ok(loaded)
    }

    /// The built-in kinds file their records under `KIND/NAME`, so a new name starts with none.
    async fn warn_of_hidden_records(&self, before: &Policy, after: &Policy) {
        let tables = |policy: &Policy| -> Vec<(String, String)> {
            policy.checked().components.iter().map(|it| (it.name.clone(), format!("{}/{}", it.kind, it.name))).collect()
        };
        let remaining = tables(after);
        for (name, table) in tables(before).into_iter().filter(|it| !remaining.contains(it)) {
            match self.storage.store.list(Query::new(before.name(), &table, 1)).await {
                Ok(rows) if rows.is_empty() => {}
                Ok(_) => console::warn(format_args!(
                    "`{name}` is gone from the policy, so its records in the store no longer count; \
                     they do again if its name and kind are restored"
                )),
                Err(outage) => {
                    console::warn(format_args!("`{name}` is gone from the policy, and may have records: {outage}"))
                }
            }
        }
    }
}
