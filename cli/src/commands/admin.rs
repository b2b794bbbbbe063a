//! `wicketgate admin`.

use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};
use wicketgate_engine::{Policy, STALENESS_BOUND, StepError, Value};

use super::{block_on, check};
use crate::console::{self, Format, printable};
use crate::failure::{Failure, Result};
use crate::storage::{Location, Storage, StorageFlags};
use crate::watched_store::WatchedStore;
use crate::{dev, files};

const EXAMPLES: &str = "\
Examples:
  wicketgate admin policy.gate
  wicketgate admin policy.gate create account name=Acme
  wicketgate admin policy.gate issue api account=ACCOUNT_ID scopes=notes:read,notes:write
  wicketgate admin policy.gate list api --format json
  wicketgate admin policy.gate revoke api id=KEY_ID
  wicketgate admin policy.gate verify api token@- < key.txt";

/// Create, list and revoke records, also while a server is running
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Admin {
    /// The policy file
    policy: PathBuf,
    /// What to do, such as create, issue, list or revoke. Leave it out to see the policy's steps
    verb: Option<String>,
    /// The surface, service or model to do it to
    target: Option<String>,
    /// name=value, or for a secret name@FILE or name@- (standard input)
    #[arg(value_name = "ARGUMENT")]
    arguments: Vec<String>,
    /// The server's public URL, for tokens that name it
    #[arg(long, value_name = "URL", env = "WICKETGATE_PUBLIC_URL")]
    public_url: Option<String>,
    /// A result is JSON either way: indented for text, on one line for json
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    storage: StorageFlags,
}

impl Admin {
    pub(super) fn run(self) -> Result {
        if self.verb.is_some() && self.lacks_policy() {
            let first = printable(&self.policy.to_string_lossy());
            let help = format!("the policy file comes first: wicketgate admin POLICY {first} ...");
            return Err(Failure::misuse(format!("there is no policy file `{first}`"), help));
        }
        let policy = check::load_reporting(&self.policy, self.format)?;
        match self.verb.as_deref() {
            Some(verb) => block_on(self.perform(&policy, verb, self.target.as_deref().unwrap_or_default())),
            None => print_steps(&policy, self.format),
        }
    }

    /// Whether a word like a verb stands where the policy should.
    fn lacks_policy(&self) -> bool {
        let is_word = self.policy.to_string_lossy().bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
        is_word && !self.policy.exists()
    }

    async fn perform(&self, policy: &Policy, verb: &str, target: &str) -> Result {
        self.check_step(policy, verb, target)?;
        let (arguments, location) = (read_arguments(&self.arguments)?, self.storage.location()?);
        let is_new = location.is_missing();
        if verb != "create" {
            location.must_exist()?;
        } else if is_new {
            // Only a step that can succeed on an empty store has a use for a new one.
            let recipe = dev::operator_recipe(policy, self.public_url.as_deref(), None)?;
            let trial = recipe.build(recipe.sealed())?.run_step(verb, target, &arguments).await;
            trial.map_err(|error| self.refusal(&error))?;
            console::note(format_args!("Creating a new store at {location}"));
        }
        let storage = location.open().await?;
        if dev::holds_sandbox(policy, &*storage.store).await? {
            console::note(format_args!("Using the store at {location}, which holds a sandbox from --dev"));
        } else if self.storage.is_default(&location) && !is_new {
            console::note(format_args!("Using the default store at {location}"));
        }
        let kept = dev::kept_for(policy, &*storage.store, self.storage.data()).await?;
        let recipe = dev::operator_recipe(policy, self.public_url.as_deref(), kept.as_ref())?;
        let store = WatchedStore::new(storage.store);
        let engine = recipe.build(recipe.connected(&Storage { store: store.clone(), ..storage })?)?;

        let result = engine.run_step(verb, target, &arguments).await;
        let has_changed = !store.changed().is_empty();
        if has_changed && matches!(location, Location::Memory) {
            return Err(Failure::misuse(
                "a store in memory cannot keep this change",
                "use --data, or a postgres:// store",
            ));
        }
        // A new credential is shown before the wait, so that an interruption does not lose it.
        let shown = result.map_err(|error| self.refusal(&error)).and_then(|value| print_result(&value, self.format));
        if has_changed {
            tokio::time::sleep(STALENESS_BOUND).await;
        }
        shown
    }

    fn check_step(&self, policy: &Policy, verb: &str, target: &str) -> Result {
        let steps = || policy.steps().filter(|(_, step)| !step.rehearsal_only).map(|(name, step)| (step.verb, name));
        if steps().any(|step| step == (verb, target)) {
            return Ok(());
        }
        let is_near = |step: &(&str, &str)| step.1 == target || step.0 == verb || *step == (target, verb);
        let near: Vec<String> = steps().filter(is_near).map(|(verb, target)| format!("{verb} {target}")).collect();
        let help = if near.is_empty() { self.see_steps() } else { format!("it has {}", near.join(", ")) };
        // With either left out, an argument stands in its place, and that may be a secret.
        let step = [verb, target].map(|word| word.split(['=', '@']).next().unwrap_or_default()).join(" ");
        Err(Failure::misuse(printable(&format!("the policy has no step `{}`", step.trim_end())), help))
    }

    fn refusal(&self, error: &StepError) -> Failure {
        let problem = printable(&error.to_string());
        match error.reason() {
            "bad_request" => Failure::misuse(problem, self.see_steps()),
            "unavailable" => Failure::misuse(problem, "run this with the environment and the store that `serve` has"),
            reason => {
                let document = json!({ "ok": false, "reason": reason, "message": error.to_string() });
                console::finding(self.format, format_args!("error: {problem}"), &document)
            }
        }
    }

    fn see_steps(&self) -> String {
        format!(
            "`wicketgate admin {}` lists the steps and their arguments",
            console::shell_word(&self.policy.to_string_lossy())
        )
    }
}

fn read_arguments(words: &[String]) -> Result<Value> {
    let mut arguments: Vec<(&str, Value)> = Vec::new();
    let mut has_read_input = false;
    for (position, word) in (1..).zip(words) {
        // The word is not quoted, since it may be a secret that lacks its name.
        let unfit = || Failure::misuse(format!("argument {position} has no name"), "write name=value or name@FILE");
        let (name, rest) = word.split_at(word.find(['=', '@']).filter(|at| *at > 0).ok_or_else(unfit)?);
        if arguments.iter().any(|(earlier, _)| *earlier == name) {
            return Err(Failure::misuse(format!("`{name}` is given twice"), "give it once; write a list as a,b"));
        }
        let value = match rest.strip_prefix('@').map(Path::new) {
            None => rest.strip_prefix('=').unwrap_or_default().to_owned(),
            Some(path) if files::is_standard_stream(path) && std::mem::replace(&mut has_read_input, true) => {
                return Err(Failure::misuse("two arguments read standard input", "put one of them in a file"));
            }
            Some(path) => files::read_value(path).map_err(|error| {
                Failure::misuse(
                    format!("cannot read the file for `{name}`: {error}"),
                    "after @ give a path, or use name=value",
                )
            })?,
        };
        arguments.push((name, value.into()));
    }
    Ok(Value::object(arguments))
}

fn print_steps(policy: &Policy, format: Format) -> Result {
    let mut described = Vec::new();
    for (target, step) in policy.steps().filter(|(_, step)| !step.rehearsal_only) {
        let (mut usage, mut arguments) = (format!("{} {target}", step.verb), Vec::new());
        for field in &step.parameters {
            let (name, ty) = (&field.name, field.ty.required().to_string());
            let required = field.is_required() && !step.scoping.contains(&&**name);
            usage += &if required { format!(" {name}=<{ty}>") } else { format!(" [{name}=<{ty}>]") };
            arguments.push(json!({ "name": name, "type": ty, "required": required }));
        }
        match format {
            Format::Text => console::print(format_args!("{usage}\n    {}", step.doc))?,
            Format::Json => {
                described.push(json!({ "verb": step.verb, "target": target, "doc": step.doc, "arguments": arguments }))
            }
        }
    }
    if format == Format::Json { console::print_json(&described) } else { Ok(()) }
}

fn print_result(value: &Value, format: Format) -> Result {
    let line = value.reveal_json();
    match (format, serde_json::from_str::<Json>(&line)) {
        (Format::Text, Ok(result)) => console::print(format_args!("{result:#}")),
        _ => console::print(line),
    }
}
