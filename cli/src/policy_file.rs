//! Reads and compiles the policy file named on the command line, and turns what goes wrong into a
//! [`CliError`].

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use wicketgate_engine::{Policy, PolicyError};

use crate::error::{CliError, Result};
use crate::{console, files};

const MAX_SUGGESTIONS: usize = 8;

pub(crate) fn load(path: &Path) -> Result<Policy> {
    parse(path, &read(path)?)
}

pub(crate) fn parse(path: &Path, source: &[u8]) -> Result<Policy> {
    Policy::parse(source).map_err(|error| compile_error(path, &error))
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    files::read_bounded(path, Policy::MAX_BYTES).map_err(|error| {
        let help = match error.kind() {
            ErrorKind::PermissionDenied => "let this user read it".to_owned(),
            _ => suggestion(path),
        };
        CliError::fatal(format!("cannot read the policy {}: {error}", path.display()), help)
    })
}

/// Renders a policy's diagnostics as an error with exit status 1.
pub(crate) fn compile_error(path: &Path, error: &PolicyError) -> CliError {
    let (name, count) = (path.display().to_string(), console::counted(error.diagnostics().len(), "error"));
    CliError::check_failed(format!("{}\n{name}: {count}", error.render(&name, console::has_colour())))
}

/// Help for a policy path that cannot be read: the `.gate` files in its folder, or only those with
/// a similar name if there are any.
fn suggestion(wanted: &Path) -> String {
    let directory = if wanted.is_dir() { wanted } else { files::directory_of(wanted) };
    let paths = fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path());
    let policies = paths.filter(|path| path.extension().is_some_and(|extension| extension == "gate"));
    let stem = |path: &Path| path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let (near, far): (Vec<_>, Vec<_>) =
        policies.partition(|path| strsim::damerau_levenshtein(&stem(path), &stem(wanted)) <= 2);
    let mut names: Vec<String> =
        if near.is_empty() { far } else { near }.iter().map(|path| path.display().to_string()).collect();
    names.sort();
    names.truncate(MAX_SUGGESTIONS);
    if names.is_empty() {
        return "check the path, or start a policy with `wicketgate init`".to_owned();
    }
    format!("did you mean {}?", names.join(" or "))
}
