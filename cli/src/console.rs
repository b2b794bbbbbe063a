//! Results go to standard output, and all else to standard error. Neither panics, as `println!` would.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};

use serde::Serialize;
pub(crate) use wicketgate_dsl::printable;

use crate::failure::{Failure, Result};

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    #[default]
    Text,
    Json,
}

/// Prints a line of the result. A reader that has gone away, as `head` does, is no failure.
pub(crate) fn print(text: impl Display) -> Result {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::misuse(format!("cannot write the output: {error}"), "check where it is redirected to"))
        }
        _ => Ok(()),
    }
}

/// Prints a result as one line of JSON.
pub(crate) fn print_json(value: &impl Serialize) -> Result {
    print(serde_json::to_string(value).map_err(|error| Failure::misuse(error, "use --format text"))?)
}

/// Exit 1, with `text` on standard error or else `document` as the result.
pub(crate) fn finding(format: Format, text: impl Display, document: &impl Serialize) -> Failure {
    match format {
        Format::Text => Failure::finding(text.to_string()),
        Format::Json => print_json(document).err().unwrap_or_else(Failure::found),
    }
}

/// Tells the operator something.
pub(crate) fn note(text: impl Display) {
    // One write keeps the line whole beside the log's, and there is nowhere left to report its failure.
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// Prints a failure, and gives its exit status.
pub(crate) fn report(failure: Failure) -> u8 {
    if !failure.text.is_empty() {
        note(&failure);
    }
    failure.status
}

/// Runs `job` for every item, whatever becomes of the others, and ends as the worst of them did.
pub(crate) fn worst_of<T>(items: impl IntoIterator<Item = T>, job: impl FnMut(T) -> Result) -> Result {
    let worst = items.into_iter().map(job).filter_map(Result::err).map(report).max();
    worst.map_or(Ok(()), |status| Err(Failure { status, text: String::new() }))
}

pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {}", printable(&text.to_string())));
}

/// Whether notes may be coloured (<https://no-color.org>).
pub(crate) fn has_colour() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// `1 route`, `2 routes`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `text` as one word of a POSIX shell.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./:,+@".contains(&byte);
    if !text.is_empty() && text.bytes().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
