//! `wicketgate fmt`: formats policy files in place, or checks that they are formatted.

use std::path::{Path, PathBuf};

use wicketgate_engine::Policy;

use crate::error::{CliError, Result};
use crate::{console, files, policy_file};

const EXAMPLES: &str = "\
Examples:
  wicketgate fmt policy.gate
  wicketgate fmt --check policies/*.gate
  wicketgate fmt - < policy.gate";

/// Rewrite policies in the standard layout
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Fmt {
    /// The policy files, or - to go from standard input to standard output
    #[arg(required = true, value_name = "POLICY")]
    policies: Vec<PathBuf>,
    /// Change nothing, and exit 1 if a file would change
    #[arg(long)]
    check: bool,
}

impl Fmt {
    pub(super) fn run(self) -> Result {
        console::run_for_each(&self.policies, |path| self.format(path))
    }

    fn format(&self, path: &Path) -> Result {
        let (source, name) = (policy_file::read(path)?, path.display());
        let formatted = Policy::format(&source).map_err(|error| policy_file::compile_error(path, &error))?;
        if files::is_standard_stream(path) && !self.check {
            return console::print(formatted.trim_end_matches('\n'));
        }
        if formatted.as_bytes() == source {
            return Ok(());
        }
        if self.check {
            return console::print(format_args!("{name}: not formatted")).and(Err(CliError::already_reported()));
        }
        files::rewrite(path, &formatted).map_err(|error| {
            CliError::fatal(
                format!("cannot rewrite {name}: {error}"),
                "run as its owner, with it and its folder writable",
            )
        })?;
        console::print(format_args!("{name}: formatted"))
    }
}
