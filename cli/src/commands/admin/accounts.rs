//! Warns when a step's argument names an account that may be mistyped. An id with no record is
//! legal, because an application may keep its own accounts, so the step still runs.

use serde_json::Value as Json;
use wicketgate_engine::plugin::{Effect, StepSpec};
use wicketgate_engine::ports::{Query, Row, RowKey, Store};
use wicketgate_engine::{Policy, Value};

use crate::console;
use crate::error::Result;

const ACCOUNTS: &str = "account";
/// How the id of an account that Wicketgate created begins.
const ID_PREFIX: &str = "acct_";
/// How many accounts are searched for a near match.
const MAX_SEARCHED: u32 = 1000;

/// Warns about each account among `arguments` that the store does not know.
pub(super) async fn warn_of_unknown(
    policy: &Policy,
    step: &StepSpec,
    target: &str,
    arguments: &Value,
    store: &dyn Store,
) -> Result {
    // Elsewhere, `parent` is a session or a key.
    let names: &[&str] = if target == ACCOUNTS { &["parent", "within"] } else { &["account", "tenant"] };
    for name in names.iter().filter(|name| step.parameters.iter().any(|parameter| parameter.name == **name)) {
        if let Some(id) = arguments.get(name).as_str()
            && let Some(advice) = doubt(policy, step, id, store).await?
        {
            console::warn(format_args!("no account has the id `{id}`, which `{name}` names; {advice}"));
        }
    }
    Ok(())
}

/// What to tell the operator about this id, or `None` if there is no reason to doubt it.
async fn doubt(policy: &Policy, step: &StepSpec, id: &str, store: &dyn Store) -> Result<Option<String>> {
    // The step rejects such an id by itself, and a store must not be asked for it.
    if id.is_empty() || id.len() > 512 || id.contains(char::is_control) {
        return Ok(None);
    }
    // A principal's id serves as the id of its personal account.
    for table in [ACCOUNTS, "principal"] {
        if store.get(&RowKey::new(policy.name(), table, id)).await?.is_some() {
            return Ok(None);
        }
    }
    let accounts = store.list(Query::new(policy.name(), ACCOUNTS, MAX_SEARCHED)).await?;
    if let Some((near, name)) = nearest(id, &accounts) {
        return Ok(Some(format!("did you mean {near} ({name})?")));
    }
    if !accounts.is_empty() || id.starts_with(ID_PREFIX) {
        return Ok(Some("check it against `list account`, unless your application keeps this account".to_owned()));
    }
    // With no account records, the application keeps all of its accounts, and a warning for each
    // would teach the operator to ignore them. A mistyped id is one that nothing has used yet.
    let is_first_use = step.effect == Effect::Issues && !is_in_use(policy, id, store).await?;
    Ok(is_first_use.then(|| "no key or membership has it yet either, so check its spelling".to_owned()))
}

/// The id and name of the account whose id or name is closest to `text`, if any is close.
fn nearest<'a>(text: &str, accounts: &'a [(String, Row)]) -> Option<(&'a str, String)> {
    let text = text.to_lowercase();
    let tolerance = (text.len() / 4).min(3);
    let scored = accounts.iter().filter_map(|(id, row)| {
        let record = serde_json::from_str::<Json>(&row.data).ok()?;
        let name = record.get("name")?.as_str()?;
        let distance = [id, name].map(|it| strsim::osa_distance(&text, &it.to_lowercase())).into_iter().min()?;
        (distance <= tolerance && record.get("revoked_at")?.is_null()).then(|| (distance, &**id, name.to_owned()))
    });
    scored.min().map(|(_, id, name)| (id, name))
}

/// Whether the account has a key or a member.
async fn is_in_use(policy: &Policy, id: &str, store: &dyn Store) -> Result<bool> {
    let surfaces = policy.checked().components.iter().filter(|it| it.kind == "api_key");
    for table in surfaces.map(|it| format!("api_key/{}", it.name)).chain(["membership_account".to_owned()]) {
        let mut query = Query::new(policy.name(), &table, 1);
        query.owner = Some(id);
        if !store.list(query).await?.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}
