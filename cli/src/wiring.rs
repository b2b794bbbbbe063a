//! Joins a policy to its settings, its storage and the outside world.

use std::sync::Arc;

use wicketgate_adapters::{HttpClient, SmtpMail};
use wicketgate_engine::{BuildError, BuildProblem, Builder, Engine, Mode, Policy};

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

    /// A builder whose engine is connected as `earlier` is, and has the keys that it fetched.
    pub(crate) fn reload_from(&self, earlier: &Engine) -> Builder<'_> {
        Engine::builder(self.policy).reload_from(earlier).environment(|name| self.variables.get(name).cloned())
    }

    pub(crate) fn build(&self, builder: Builder<'_>) -> Result<Engine> {
        builder.build().map_err(|error| self.explain(&error))
    }

    fn explain(&self, error: &BuildError) -> Failure {
        let problems = error.problems();
        let mut helps = Vec::new();
        let mut advise = |is_apt: bool, help: &'static str| helps.extend(is_apt.then_some(help));
        let is_unset = problems.iter().any(BuildProblem::is_unset);
        advise(
            is_unset,
            "set the environment variable, or name a file that holds the value in the same variable plus _FILE",
        );
        advise(
            problems.iter().any(|problem| problem.variable().is_some() && !problem.is_unset()),
            "correct the value of the variable that is named",
        );
        advise(
            problems.iter().any(|problem| problem.variable().is_none()),
            "correct the flag or the line of the policy that is named",
        );
        let keys_are_pem = self.forms_of_keys(problems);
        advise(keys_are_pem.contains(&false), "`openssl rand -hex 32` makes a shared key");
        advise(
            keys_are_pem.contains(&true),
            "`openssl genpkey` makes a private key in PEM; see \"Operations\" in the manual",
        );
        advise(is_unset, "to try the policy out, add --dev");
        let problems: Vec<String> = problems.iter().map(ToString::to_string).collect();
        Failure::misuse(problems.join("\nerror: "), helps.join("\n  help: "))
    }

    /// For each key at fault, whether it is in PEM. A key is a secret that `--dev` would make up; others are given to us.
    fn forms_of_keys(&self, problems: &[BuildProblem]) -> Vec<bool> {
        let at_fault: Vec<&str> = problems.iter().filter(|it| it.is_secret()).filter_map(|it| it.variable()).collect();
        let trial = || Engine::builder(self.policy).mode(Mode::Development).environment(|_| None).build().ok();
        let Some(trial) = (!at_fault.is_empty()).then(trial).flatten() else { return Vec::new() };
        let keys = trial.generated_secrets().filter(|(variable, _)| at_fault.contains(variable));
        keys.map(|(_, key)| key.expose().starts_with("-----BEGIN")).collect()
    }
}
