//! What `serve --dev` makes up and keeps: secrets, and the records and credentials of the sandbox.

mod curl;
mod kept;
mod sandbox;

use std::path::Path;

pub(crate) use kept::Kept;
pub(crate) use sandbox::holds_sandbox;
use wicketgate_engine::ports::Store;
use wicketgate_engine::{Mode, Policy};

use crate::failure::Result;
use crate::wiring::Recipe;

const DEFAULT_PUBLIC_URL: &str = "http://127.0.0.1:8080";

/// For a command that works beside a server. With what `serve --dev` kept, it sees what that server sees.
pub(crate) fn operator_recipe<'a>(
    policy: &'a Policy,
    public_url: Option<&str>,
    kept: Option<&Kept>,
) -> Result<Recipe<'a>> {
    let public_url = public_url.or(kept.map(|kept| &*kept.public_url)).unwrap_or(DEFAULT_PUBLIC_URL);
    let mut recipe = Recipe::new(policy, Mode::Administration, public_url)?;
    if let Some(kept) = kept {
        recipe.fall_back_on(&kept.secrets);
    }
    Ok(recipe)
}

/// Completes `recipe` with secrets, and sees that the store has the sandbox. Says whether that was made just now.
pub(crate) async fn prepare(recipe: &mut Recipe<'_>, store: &dyn Store, data: &Path) -> Result<(Kept, bool)> {
    let _turn = kept::lock(data)?;
    let mut kept = Kept::read(data, recipe.policy)?.unwrap_or_default();
    kept.public_url.clone_from(&recipe.public_url);
    complete_secrets(recipe, &mut kept)?;
    let replacement = sandbox::replacement(recipe, store, &mut kept).await?;
    // The credentials are on disk before their records are. A crash in between leaves them unmatched, so made again.
    kept.write(data, recipe.policy)?;
    let is_new = replacement.is_some();
    if let Some(writes) = replacement {
        sandbox::install(store, writes).await?;
    }
    kept.write_exports(data)?;
    Ok((kept, is_new))
}

fn complete_secrets(recipe: &mut Recipe<'_>, kept: &mut Kept) -> Result {
    let from_environment = recipe.variables.clone();
    recipe.fall_back_on(&kept.secrets);
    let engine = recipe.sealed().build().or_else(|error| {
        // A kept secret stops fitting when the policy changes its algorithm.
        let is_named = |name: &str| error.problems().iter().any(|problem| problem.variable() == Some(name));
        kept.secrets.retain(|name, _| from_environment.contains_key(name) || !is_named(name));
        recipe.variables = from_environment;
        recipe.fall_back_on(&kept.secrets);
        recipe.build(recipe.sealed())
    })?;
    let generated = engine.generated_secrets();
    kept.secrets.extend(generated.map(|(name, secret)| (name.to_owned(), secret.expose().to_owned())));
    recipe.fall_back_on(&kept.secrets);
    Ok(())
}

/// What `serve --dev` kept for this policy, if it last ran on this store.
pub(crate) async fn kept_for(policy: &Policy, store: &dyn Store, data: &Path) -> Result<Option<Kept>> {
    let Some(id) = sandbox::installed_id(policy, store).await? else { return Ok(None) };
    Ok(Kept::read(data, policy)?.filter(|kept| kept.sandbox_id == id))
}

/// Paragraphs that say where the sandbox's credentials are, and give its examples as commands.
pub(crate) fn introduction(kept: &Kept, data: &Path, base_url: &str) -> Vec<String> {
    let exports = format!("The sandbox's credentials are in {}\n", kept::exports_path(data).display());
    let examples = kept.sandbox.examples.iter();
    let examples =
        examples.map(|example| format!("# answers {}\n{}\n", example.status, curl::command(example, base_url)));
    (!kept.sandbox.exports.is_empty()).then_some(exports).into_iter().chain(examples).collect()
}
