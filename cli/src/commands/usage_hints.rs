//! Better messages for common usage errors, such as a flag that belongs to another tool, where
//! clap's own suggestion would not help.

use clap::error::{ContextKind, ErrorKind};

use crate::console::printable;
use crate::error::CliError;

/// The error to print instead of clap's, if this is a known mistake for the subcommand `command`.
pub(super) fn hint_for(command: &str, error: &clap::Error) -> Option<CliError> {
    let word = error.get(ContextKind::InvalidArg).filter(|_| error.kind() == ErrorKind::UnknownArgument)?.to_string();
    if command == "explain" && word.starts_with('/') {
        return Some(CliError::fatal("`explain` takes one target", "give the method as -X POST"));
    }
    let name = printable(word.strip_prefix("--")?.split('=').next()?);
    let help = match (command, &*name) {
        ("admin", _) => {
            let near = error.get(ContextKind::SuggestedArg).map(|flag| format!("; or did you mean {flag}?"));
            format!("write a step's argument as {}=VALUE{}", name.replace('-', "_"), near.unwrap_or_default())
        }
        ("serve", "port" | "host" | "bind" | "address") => "write --listen 127.0.0.1:8080".to_owned(),
        ("serve", "backend" | "target" | "proxy") => "write --upstream http://127.0.0.1:3000".to_owned(),
        _ => return None,
    };
    Some(CliError::fatal(format!("`{command}` has no flag --{name}"), help))
}
