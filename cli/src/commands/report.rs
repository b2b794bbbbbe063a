//! `wicketgate report`: prints the HTML access report that `wicketgate_analysis::report` renders.

use std::path::PathBuf;

use wicketgate_analysis::report;

use super::block_on;
use crate::error::{CliError, Result};
use crate::{console, policy_file};

const EXAMPLES: &str = "\
Examples:
  wicketgate report policy.gate > report.html";

/// Print one HTML page that shows who can reach what
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Report {
    /// The policy file, or - for standard input
    policy: PathBuf,
}

impl Report {
    pub(super) fn run(self) -> Result {
        let policy = policy_file::load(&self.policy)?;
        let cannot_start = |error| CliError::check_failed(format!("{}: cannot start: {error}", self.policy.display()));
        let page = block_on(async { report::render(&policy).await.map_err(cannot_start) })?;
        console::print(page.trim_end())
    }
}
