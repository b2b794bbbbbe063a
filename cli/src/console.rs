//! Prints for every command. Results go to standard output, and notes, warnings and errors go to
//! standard error. Unlike `println!`, these functions do not panic on a closed pipe.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};

use serde::Serialize;
pub(crate) use wicketgate_dsl::printable;

use crate::error::{CliError, Result};

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    #[default]
    Text,
    Json,
}

/// Prints one line of the result. A closed pipe, as after `| head`, is not an error.
pub(crate) fn print(text: impl Display) -> Result {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(CliError::fatal(format!("cannot write the output: {error}"), "check where it is redirected to"))
        }
        _ => Ok(()),
    }
}

/// Prints a result as one line of JSON.
pub(crate) fn print_json(value: &impl Serialize) -> Result {
    print(serde_json::to_string(value).map_err(|error| CliError::fatal(error, "use --format text"))?)
}

/// An error with exit status 1. In text format the error carries `text`. In JSON format this
/// function prints `document` as the result.
pub(crate) fn check_failed(format: Format, text: impl Display, document: &impl Serialize) -> CliError {
    match format {
        Format::Text => CliError::check_failed(text.to_string()),
        Format::Json => print_json(document).err().unwrap_or_else(CliError::already_reported),
    }
}

/// Prints a line to standard error.
pub(crate) fn note(text: impl Display) {
    // A single write keeps the line from interleaving with the server's log. If the write fails,
    // there is nowhere left to report that.
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// Prints an error and returns its exit status.
pub(crate) fn report(error: CliError) -> u8 {
    if !error.text.is_empty() {
        note(&error);
    }
    error.status
}

/// Runs `job` on every item, even after one fails. Prints each error, and returns the highest exit
/// status.
pub(crate) fn run_for_each<T>(items: impl IntoIterator<Item = T>, job: impl FnMut(T) -> Result) -> Result {
    let worst = items.into_iter().map(job).filter_map(Result::err).map(report).max();
    worst.map_or(Ok(()), |status| Err(CliError { status, text: String::new() }))
}

/// Prints a warning, without any control characters that could manipulate the terminal.
pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {}", printable(&text.to_string())));
}

/// Whether notes may be coloured (<https://no-color.org>).
pub(crate) fn has_colour() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// A count with its noun: `1 route`, `2 routes`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Quotes `text`, if necessary, so that a POSIX shell reads it as one literal word.
pub(crate) fn shell_quote(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./:,+@".contains(&byte);
    if !text.is_empty() && text.bytes().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
