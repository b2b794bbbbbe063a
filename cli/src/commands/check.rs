//! `wicketgate check`.

use std::path::{Path, PathBuf};

use serde_json::json;
use wicketgate_engine::{BuildError, Diagnostic, Policy};

use crate::console::{self, Format, counted};
use crate::failure::{Failure, Result};
use crate::policy_file;

const EXAMPLES: &str = "\
Examples:
  wicketgate check policy.gate
  wicketgate check policies/*.gate --format json";

/// Find the errors in policies
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Check {
    /// The policy files, or - for standard input
    #[arg(required = true, value_name = "POLICY")]
    policies: Vec<PathBuf>,
    /// JSON is one line for each policy
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl Check {
    pub(super) fn run(self) -> Result {
        console::worst_of(&self.policies, |path| {
            let policy = load_reporting(path, self.format)?;
            if self.format == Format::Json {
                return print_diagnostics(path, &[]);
            }
            let flows = policy.endpoints().filter(|endpoint| endpoint.is_flow()).count();
            let routes = counted(policy.endpoints().count() - flows, "route");
            console::print(format_args!("{}: ok, {routes} and {}", path.display(), counted(flows, "flow")))
        })
    }
}

/// Reads a policy, and reports its errors in `format`.
pub(super) fn load_reporting(path: &Path, format: Format) -> Result<Policy> {
    match (Policy::parse(policy_file::read(path)?), format) {
        (Ok(policy), _) => Ok(policy),
        (Err(error), Format::Text) => Err(policy_file::rejection(path, &error)),
        (Err(error), Format::Json) => print_diagnostics(path, error.diagnostics()).and(Err(Failure::found())),
    }
}

/// Reports, in `format`, a policy that has no error and yet cannot start.
pub(super) fn cannot_start(path: &Path, error: &BuildError, format: Format) -> Failure {
    let problems: Vec<String> = error.problems().iter().map(ToString::to_string).collect();
    let document = json!({ "file": path.to_string_lossy(), "ok": false, "problems": problems });
    console::finding(format, format_args!("{}: cannot start: {error}", path.display()), &document)
}

fn print_diagnostics(path: &Path, diagnostics: &[Diagnostic]) -> Result {
    let describe = |fault: &Diagnostic| {
        json!({
            "code": fault.code(),
            "message": fault.message(),
            "help": fault.help(),
            "line": fault.span().line,
            "column": fault.column(),
        })
    };
    let described: Vec<_> = diagnostics.iter().map(describe).collect();
    console::print_json(
        &json!({ "file": path.to_string_lossy(), "ok": described.is_empty(), "diagnostics": described }),
    )
}
