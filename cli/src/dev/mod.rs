//! Development mode. `serve --dev` generates the secrets that the environment lacks, and puts the
//! records of the policy's `sandbox` block (its fixtures) into the store. Both are saved in the
//! data folder, so that credentials survive a restart and `admin` and `explain` can use the same
//! secrets. Without `--dev`, the sandbox's credentials are hidden.

mod curl;
mod hidden;
mod sandbox;
mod state;

use std::path::Path;

pub(crate) use hidden::hide_sandbox;
pub(crate) use sandbox::holds_sandbox;
pub(crate) use state::DevState;
use wicketgate_engine::plugin::SandboxTokens;
use wicketgate_engine::ports::Store;
use wicketgate_engine::{Mode, Policy};

use crate::engine_config::EngineConfig;
use crate::error::Result;
use crate::storage::Storage;

const DEFAULT_PUBLIC_URL: &str = "http://127.0.0.1:8080";

/// The engine configuration for `admin` and `explain`. Given the `state` that `serve --dev` saved,
/// it has that server's secrets and public URL, and accepts the sandbox's tokens.
pub(crate) fn operator_config<'a>(
    policy: &'a Policy,
    public_url: Option<&str>,
    state: Option<&DevState>,
) -> Result<EngineConfig<'a>> {
    let public_url = public_url.or(state.map(|state| &*state.public_url)).unwrap_or(DEFAULT_PUBLIC_URL);
    let mut config = EngineConfig::new(policy, Mode::Administration, public_url)?;
    if let Some(state) = state {
        config.add_missing_secrets(&state.secrets);
        config.sandbox_tokens = SandboxTokens::Accept;
    }
    Ok(config)
}

/// Adds generated secrets to `config`, and makes sure that the store holds the current sandbox.
/// Returns the saved state, and whether this call created the sandbox.
pub(crate) async fn prepare(config: &mut EngineConfig<'_>, store: &dyn Store, data: &Path) -> Result<(DevState, bool)> {
    let _lock = state::lock(data)?;
    let mut state = DevState::read(data, config.policy)?.unwrap_or_default();
    state.public_url.clone_from(&config.public_url);
    (state.is_suspended, config.sandbox_tokens) = (false, SandboxTokens::Accept);
    complete_secrets(config, &mut state)?;
    let replacement = sandbox::replacement_writes(config, store, &mut state).await?;
    // The credentials are saved before their records are committed. After a crash in between, the
    // sandbox ids differ, so the next start creates the sandbox again.
    state.write(data, config.policy)?;
    let is_new = replacement.is_some();
    if let Some(writes) = replacement {
        sandbox::install(store, writes).await?;
    }
    state.write_exports(data)?;
    Ok((state, is_new))
}

/// Gives `config` every secret: from the environment, else from `state`, else newly generated and
/// added to `state`.
fn complete_secrets(config: &mut EngineConfig<'_>, state: &mut DevState) -> Result {
    let from_environment = config.variables.clone();
    config.add_missing_secrets(&state.secrets);
    let engine = config.offline_builder().build().or_else(|error| {
        // A saved key becomes invalid when the policy changes its algorithm, so drop it and
        // generate another.
        let is_named = |name: &str| error.problems().iter().any(|problem| problem.variable() == Some(name));
        state.secrets.retain(|name, _| from_environment.contains_key(name) || !is_named(name));
        config.variables = from_environment;
        config.add_missing_secrets(&state.secrets);
        config.build(config.offline_builder())
    })?;
    let generated = engine.generated_secrets();
    state.secrets.extend(generated.map(|(name, secret)| (name.to_owned(), secret.expose().to_owned())));
    config.add_missing_secrets(&state.secrets);
    Ok(())
}

/// The state that `serve --dev` saved for this policy, if its sandbox is the one in this store. The
/// comparison keeps development secrets from being used with another store. There is no
/// state either if the last `serve` ran without `--dev`.
async fn saved_state(policy: &Policy, store: &dyn Store, data: &Path) -> Result<Option<DevState>> {
    let Some(id) = sandbox::installed_id(policy, store).await? else { return Ok(None) };
    Ok(DevState::read(data, policy)?.filter(|state| state.sandbox_id == id && !state.is_suspended))
}

/// Records that `serve` is running on this store without `--dev`, so that `admin` and `explain` stop
/// using the sandbox and the development secrets too. The next `serve --dev` undoes this.
pub(crate) async fn suspend(policy: &Policy, store: &dyn Store, data: &Path) -> Result {
    // Taking the lock creates files, which a folder with no such state must not get.
    if saved_state(policy, store, data).await?.is_none() {
        return Ok(());
    }
    let _lock = state::lock(data)?;
    let state = saved_state(policy, store, data).await?;
    state.map_or(Ok(()), |state| DevState { is_suspended: true, ..state }.write(data, policy))
}

/// The store as the last `serve` saw it, with the state that it saved if it ran under `--dev`.
pub(crate) async fn as_served(policy: &Policy, storage: Storage, data: &Path) -> Result<(Storage, Option<DevState>)> {
    let state = saved_state(policy, &*storage.store, data).await?;
    Ok((if state.is_some() { storage } else { hide_sandbox(policy, storage) }, state))
}

/// Paragraphs that say where the sandbox's credentials are, and give its examples as commands.
pub(crate) fn introduction(state: &DevState, data: &Path, base_url: &str) -> Vec<String> {
    let exports = format!("The sandbox's credentials are in {}\n", state::exports_path(data).display());
    let examples = state.sandbox.examples.iter();
    let examples =
        examples.map(|example| format!("# answers {}\n{}\n", example.status, curl::command(example, base_url)));
    (!state.sandbox.exports.is_empty()).then_some(exports).into_iter().chain(examples).collect()
}
