//! `wicketgate explain`.

mod request;

use std::path::PathBuf;

use request::RequestFlags;
use serde::Serialize;
use wicketgate_engine::{Decision, Engine, Explanation, Mode, Outcome, Policy, Stage};

use super::{block_on, check};
use crate::console::{self, Format, printable};
use crate::dev;
use crate::failure::{Failure, Result};
use crate::storage::{Storage, StorageFlags};

const EXAMPLES: &str = "\
Examples:
  wicketgate explain policy.gate /notes
  wicketgate explain policy.gate -X POST /notes -H \"Authorization: Bearer $KEY\"
  wicketgate explain policy.gate /login -d @login.json --format json

Nothing is stored, counted or delivered. The exit status is 1 if the request would be refused.";

/// Show how a request would be decided, stage by stage
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Explain {
    /// The policy file
    policy: PathBuf,
    #[command(flatten)]
    request: RequestFlags,
    /// The server's public URL [default: the target's, or that of the last `serve --dev`]
    #[arg(long, value_name = "URL", env = "WICKETGATE_PUBLIC_URL")]
    public_url: Option<String>,
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    storage: StorageFlags,
}

#[derive(Serialize)]
struct Explained<'a> {
    #[serde(flatten)]
    decision: &'a Decision<'a>,
    source: Option<&'a str>,
    stages: &'a [Stage],
}

impl Explain {
    pub(super) fn run(self) -> Result {
        self.refuse_a_body_as_data()?;
        let (policy, described) = (check::load_reporting(&self.policy, self.format)?, self.request.read()?);
        block_on(async {
            let engine = self.engine(&policy).await?;
            let Explanation { stages, decision, .. } = engine.explain(described.request()).await;
            match self.format {
                Format::Text => self.print(&policy, &stages, &decision)?,
                Format::Json => {
                    let source = decision.line().and_then(|line| source_line(&policy, line));
                    console::print_json(&Explained { decision: &decision, source, stages: &stages })?;
                }
            }
            if decision.error().is_some() { Err(Failure::found()) } else { Ok(()) }
        })
    }

    /// `--data` is curl's flag for a body. The value is not quoted, since a body may hold a password.
    fn refuse_a_body_as_data(&self) -> Result {
        let data = self.storage.data();
        if data.to_string_lossy().contains(['{', '[', '"', '=', '@']) && !data.is_dir() {
            return Err(Failure::misuse(
                "--data names the store's folder, and there is no such folder",
                "give a body with -d",
            ));
        }
        Ok(())
    }

    async fn engine(&self, policy: &Policy) -> Result<Engine> {
        let location = self.storage.location()?;
        let storage = if location.is_missing() && !self.storage.names_data() {
            console::note(format_args!("There is no store at {location}, so no stored credential is known."));
            Storage::in_memory()
        } else {
            location.must_exist()?;
            if self.storage.is_default(&location) {
                console::note(format_args!("Using the default store at {location}"));
            }
            location.open().await?
        };
        let kept = dev::kept_for(policy, &*storage.store, self.storage.data()).await?;
        let mut recipe =
            dev::operator_recipe(policy, self.public_url.as_deref().or(self.request.origin()), kept.as_ref())?;
        if kept.is_some() {
            recipe.mode = Mode::Development;
        }
        recipe.build(recipe.connected(&storage)?)
    }

    fn print(&self, policy: &Policy, stages: &[Stage], decision: &Decision<'_>) -> Result {
        for Stage { name, line, passed, finding, .. } in stages {
            let mark = if *passed { "ok" } else { "no" };
            console::print(format_args!("{mark}  {name:<7}  line {line:<4}  {}", printable(finding)))?;
        }
        let verdict = match (decision.outcome(), decision.error()) {
            (Outcome::Reply(reply), Some(code)) => {
                let reason = Some(decision.reason()).filter(|reason| *reason != code);
                let grounds = reason.into_iter().chain(decision.detail()).collect::<Vec<_>>().join(": ");
                let grounds = if grounds.is_empty() { grounds } else { format!(" ({})", printable(&grounds)) };
                format!("DENY {} {code}{grounds}", reply.status().as_u16())
            }
            // The reply itself may hold a credential.
            (Outcome::Reply(reply), None) => format!("REPLY {}", reply.status().as_u16()),
            _ => "ALLOW".to_owned(),
        };
        console::print(format_args!("{}{verdict}", if stages.is_empty() { "" } else { "\n" }))?;
        if let Some((line, text)) = decision.line().and_then(|line| Some((line, source_line(policy, line)?))) {
            console::print(format_args!("  {}:{line}: {}", self.policy.display(), printable(text)))?;
        }
        if let Outcome::Allow(allowed) = decision.outcome() {
            for (name, value) in allowed.identity.headers() {
                console::print(format_args!("  {name}: {}", printable(&String::from_utf8_lossy(value.as_bytes()))))?;
            }
        }
        let base = policy.base();
        if decision.endpoint().is_none() && !base.is_empty() {
            console::print(format_args!("  every path of this policy starts with {base}"))?;
        }
        Ok(())
    }
}

fn source_line(policy: &Policy, line: u32) -> Option<&str> {
    policy.text().lines().nth(usize::try_from(line).ok()?.checked_sub(1)?).map(str::trim)
}
