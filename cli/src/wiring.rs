//! Joins a policy to its settings, its storage and the outside world.

use std::sync::Arc;

use wicketgate_adapters::{HttpClient, SmtpMail};
use wicketgate_engine::{BuildError, Builder, Engine, Mode, Policy};

use crate::environment::{self, Variables};
use crate::failure::{Failure, Result};
use crate::reports;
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
        let public_url = self.public_url.clone();
        let builder = match self.mode {
            Mode::Development => builder.on_decision(move |request, it| reports::refusal(request, it, &public_url)),
            _ => builder,
        };
        Ok(builder.http(Arc::new(http)).mail(Arc::new(SmtpMail::new())).on_notice(reports::notice))
    }

    pub(crate) fn build(&self, builder: Builder<'_>) -> Result<Engine> {
        builder.build().map_err(|error| self.explain(&error))
    }

    pub(crate) fn explain(&self, error: &BuildError) -> Failure {
        let help = "set the environment variable, or name a file that holds the value in the same variable plus _FILE\n  \
            help: for an HS256 key, `openssl rand -hex 32` makes a value";
        let or_dev = if self.mode == Mode::Production { "\n  help: to try the policy out, add --dev" } else { "" };
        let is_about_variable = |problem: &String| self.policy.variables().any(|name| problem.contains(name));
        let help = match error.problems().iter().any(is_about_variable) {
            true => format!("{help}{or_dev}"),
            false => "correct the flag or the line of the policy that is named".to_owned(),
        };
        Failure::misuse(error.problems().join("\nerror: "), help)
    }
}
