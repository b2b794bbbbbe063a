//! The commands, one to a file.

mod admin;
mod backup;
mod check;
mod completions;
mod diff;
mod explain;
mod export;
mod fmt;
mod init;
mod probe;
mod report;
mod serve;
mod slips;
mod test;

use clap::{Parser, Subcommand};
use tokio::runtime;

use crate::failure::{Failure, Result};

const EXAMPLES: &str = "\
Examples:
  wicketgate init                       Write policy.gate
  wicketgate test policy.gate           Run its tests
  wicketgate serve policy.gate --dev    Serve it, and print requests to try

Exit status: 0 for success, 1 for a finding, 2 if the command could not do its job.";

/// Checks, tests and serves the policy file that says how an API authenticates.
#[derive(Parser)]
#[command(name = "wicketgate", version, after_help = EXAMPLES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Init),
    Check(check::Check),
    Fmt(fmt::Fmt),
    Test(test::Test),
    Explain(explain::Explain),
    Serve(Box<serve::Serve>),
    Admin(admin::Admin),
    Export(export::Export),
    Backup(backup::Backup),
    Diff(diff::Diff),
    Probe(probe::Probe),
    Report(report::Report),
    Completions(completions::Completions),
}

impl Cli {
    /// Reads the command line. For `--help` and most slips, clap prints and ends the process.
    pub(crate) fn read() -> Result<Self> {
        Self::try_parse().map_err(|error| {
            let command = std::env::args_os().nth(1).unwrap_or_default();
            slips::explain(&command.to_string_lossy(), &error).unwrap_or_else(|| error.exit())
        })
    }

    pub(crate) fn run(self) -> Result {
        match self.command {
            Command::Init(command) => command.run(),
            Command::Check(command) => command.run(),
            Command::Fmt(command) => command.run(),
            Command::Test(command) => command.run(),
            Command::Explain(command) => command.run(),
            Command::Serve(command) => command.run(),
            Command::Admin(command) => command.run(),
            Command::Export(command) => command.run(),
            Command::Backup(command) => command.run(),
            Command::Diff(command) => command.run(),
            Command::Probe(command) => command.run(),
            Command::Report(command) => command.run(),
            Command::Completions(command) => command.run(),
        }
    }
}

/// Runs a short job on this thread.
fn block_on<T>(job: impl Future<Output = Result<T>>) -> Result<T> {
    run_on(&mut runtime::Builder::new_current_thread(), job)
}

fn run_on<T>(runtime: &mut runtime::Builder, job: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = runtime.enable_all().build();
    let unable =
        |error| Failure::misuse(format!("cannot start: {error}"), "raise the limits on threads and open files");
    runtime.map_err(unable)?.block_on(job)
}
