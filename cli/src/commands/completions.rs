//! `wicketgate completions`: prints a shell's tab-completion script, generated from the flags.

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use crate::console;
use crate::error::Result;

const EXAMPLES: &str = "\
Examples:
  wicketgate completions bash > ~/.local/share/bash-completion/completions/wicketgate
  wicketgate completions fish > ~/.config/fish/completions/wicketgate.fish";

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub(super) fn run(self) -> Result {
        // The generator panics on a failed write, so it is given memory to write to.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "wicketgate", &mut script);
        console::print(String::from_utf8_lossy(&script).trim_end())
    }
}
