//! `wicketgate init`: writes a new policy file from one of the bundled policies, which `build.rs`
//! embeds. An existing file is never overwritten.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;

use crate::console::{self, shell_quote};
use crate::error::{CliError, Result};
use crate::files;

/// The name and text of each bundled policy.
const TEMPLATES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/templates.rs"));

const EXAMPLES: &str = "\
Examples:
  wicketgate init                                API keys with scopes
  wicketgate init api.gate --template saas       An OpenID provider's tokens, tenants and API keys
  wicketgate init app.gate --template browser    Sign-up and login with a session cookie
  wicketgate init b2b.gate --template teams      Organisations, invitations, roles and personal tokens";

/// Start a policy from a template
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Init {
    /// The file to create, or - for standard output
    #[arg(default_value = "policy.gate")]
    file: PathBuf,
    /// The bundled policy to copy
    #[arg(long, short, value_name = "NAME", default_value = "quickstart")]
    #[arg(value_parser = PossibleValuesParser::new(TEMPLATES.iter().map(|(name, _)| name)))]
    template: String,
}

impl Init {
    pub(super) fn run(self) -> Result {
        let Some(text) = template(&self.template) else {
            return Err(CliError::fatal("there is no such template", "see `wicketgate init --help`"));
        };
        if files::is_standard_stream(&self.file) {
            return console::print(text.trim_end());
        }
        let name = self.file.to_string_lossy();
        if template(&name).is_some() {
            let help = format!("run `wicketgate init --template {name}`");
            return Err(CliError::fatal(format!("{name} is a template, where the file to create belongs"), help));
        }
        let written = File::create_new(&self.file)
            .and_then(|mut file| file.write_all(text.as_bytes()).inspect_err(|_| drop(fs::remove_file(&self.file))));
        written.map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => {
                CliError::fatal(format!("{name} already exists"), "name a new file: `wicketgate init other.gate`")
            }
            _ => CliError::fatal(
                format!("cannot create {name}: {error}"),
                "name a file in a folder that you can write to",
            ),
        })?;
        let word = shell_quote(&name);
        console::print(format_args!("Wrote {name}. Next:\n  wicketgate test {word}\n  wicketgate serve {word} --dev"))
    }
}

fn template(name: &str) -> Option<&'static str> {
    TEMPLATES.iter().find(|(known, _)| *known == name).map(|(_, text)| *text)
}
