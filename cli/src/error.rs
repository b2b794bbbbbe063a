//! The error that every command returns. `main` prints its text and exits with its status.

use std::fmt;

use wicketgate_engine::ports::Outage;

pub(crate) type Result<T = ()> = std::result::Result<T, CliError>;

/// Why a command did not succeed.
#[derive(Debug)]
pub(crate) struct CliError {
    /// The exit status: 1 or 2.
    pub status: u8,
    /// The message, ready to print. Empty if the command has already printed its findings.
    pub text: String,
}

impl CliError {
    /// Exit status 1, for a failed check whose findings are already printed.
    pub(crate) fn already_reported() -> Self {
        Self::check_failed("")
    }

    /// Exit status 1: the command ran and found a problem, such as an error in the policy.
    pub(crate) fn check_failed(text: impl Into<String>) -> Self {
        Self { status: 1, text: text.into() }
    }

    /// Exit status 2: the command could not run, because of a bad flag or an unreadable file, for
    /// example. `help` says what to do about it.
    pub(crate) fn fatal(problem: impl fmt::Display, help: impl fmt::Display) -> Self {
        Self { status: 2, text: format!("error: {problem}\n  help: {help}") }
    }
}

impl fmt::Display for CliError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text.trim_end())
    }
}

impl From<Outage> for CliError {
    fn from(outage: Outage) -> Self {
        Self::fatal(outage, "check that the store is reachable and has room, and try again")
    }
}
