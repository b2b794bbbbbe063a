//! Joins a policy to its settings, its storage and the outside world.

use std::sync::Arc;

use wicketgate_adapters::{HttpClient, SmtpMail};
use wicketgate_engine::{BuildError, Builder, Decision, Engine, Mode, Notice, Policy, Request};

use crate::console;
use crate::environment::{self, Variables};
use crate::failure::{Failure, Result};
use crate::storage::Storage;

/// What an engine is built from, apart from its storage.
pub(crate) struct Recipe<'a> {
    pub policy: &'a Policy,
    pub mode: Mode,
    pub variables: Variables,
    pub public_url: String,
}

impl<'a> Recipe<'a> {
    pub(crate) fn new(policy: &'a Policy, mode: Mode, public_url: &str) -> Result<Self> {
        Ok(Self { policy, mode, variables: environment::of_policy(policy)?, public_url: public_url.to_owned() })
    }

    /// Takes from `secrets` what the environment does not set.
    pub(crate) fn fall_back_on(&mut self, secrets: &Variables) {
        for (name, value) in secrets {
            self.variables.entry(name.clone()).or_insert_with(|| value.clone());
        }
    }

    /// A builder whose engine keeps everything in memory and calls nothing.
    pub(crate) fn sealed(&self) -> Builder<'_> {
        let builder = Engine::builder(self.policy).mode(self.mode).public_url(&self.public_url);
        builder.environment(|name| self.variables.get(name).cloned())
    }

    pub(crate) fn connected(&self, storage: &Storage) -> Result<Builder<'_>> {
        let http = HttpClient::new().map_err(|error| Failure::misuse(error, "check SSL_CERT_FILE and SSL_CERT_DIR"))?;
        let builder = self.sealed().store(storage.store.clone()).counters(storage.counters.clone());
        let builder = if self.mode == Mode::Development { builder.on_decision(report_refusal) } else { builder };
        Ok(builder.http(Arc::new(http)).mail(Arc::new(SmtpMail::new())).on_notice(report))
    }

    pub(crate) fn build(&self, builder: Builder<'_>) -> Result<Engine> {
        builder.build().map_err(|error| self.explain(&error))
    }

    pub(crate) fn explain(&self, error: &BuildError) -> Failure {
        let help = "set the environment variable, or name a file that holds the value in the same variable plus _FILE\n  \
            help: for an HS256 key, `openssl rand -hex 32` makes a value";
        let or_dev = if self.mode == Mode::Production { "\n  help: to try the policy out, add --dev" } else { "" };
        let help = match error.problems().iter().any(|problem| problem.variable().is_some()) {
            true => format!("{help}{or_dev}"),
            false => "correct the flag or the line of the policy that is named".to_owned(),
        };
        Failure::misuse(error.to_string().replace('\n', "\nerror: "), help)
    }
}

fn report(notice: Notice) {
    match notice {
        Notice::Delivery(message) => {
            let lines: Vec<String> = message.lines().map(console::printable).collect();
            console::note(format_args!("Shown here, and not delivered:\n  | {}", lines.join("\n  | ")));
        }
        Notice::Warning(warning) => console::warn(warning),
        _ => {}
    }
}

/// The client is told little, and whoever is trying a policy out needs the rest.
fn report_refusal(_: &Request<'_>, decision: &Decision<'_>) {
    if decision.error().is_none() {
        return;
    }
    let endpoint = decision.endpoint().map_or_else(|| "a request".to_owned(), |endpoint| endpoint.to_string());
    let line = decision.line().map(|line| format!(" at line {line}")).unwrap_or_default();
    let detail = decision.detail().map(|detail| format!(": {detail}")).unwrap_or_default();
    let help = match decision.reason() {
        "no_route" => "\n  help: a path passes only if a `route` or `flow` names it",
        "bad_gateway" => "\n  help: check that the backend is running at the address given to --upstream",
        "cross_origin" => "\n  help: open the app at --public-url, or list its origin in the policy's `origins`",
        _ => "",
    };
    let finding = format!("{endpoint}: {}{line}{detail}", decision.reason());
    console::note(format_args!("refused {}{help}", console::printable(&finding)));
}
