//! Authentication policy engine: check, test, explain and serve .gate files.

mod commands;
mod console;
mod dev;
mod environment;
mod failure;
mod files;
mod policy_file;
mod reports;
mod storage;
mod watched_store;
mod wiring;

use std::process::ExitCode;

use commands::Cli;

fn main() -> ExitCode {
    Cli::read().and_then(Cli::run).map_or_else(|failure| console::report(failure).into(), |()| ExitCode::SUCCESS)
}
