//! Reads settings and secrets from the environment. A value comes from the variable `NAME`, or from
//! the file that `NAME_FILE` names, which suits mounted secrets.

use std::collections::BTreeMap;
use std::env;
use std::path::Path;

use wicketgate_engine::Policy;

use crate::error::{CliError, Result};
use crate::files;

/// Values, keyed by the name of their environment variable.
pub(crate) type Variables = BTreeMap<String, String>;

/// Reads every variable that the policy declares, and omits those that are unset.
pub(crate) fn of_policy(policy: &Policy) -> Result<Variables> {
    let mut variables = Variables::new();
    for name in policy.variables() {
        // If the policy declares `NAME_FILE` too, that is a setting of its own and not a path to
        // `NAME`.
        let file_variable_is_declared = policy.variables().any(|other| other.strip_suffix("_FILE") == Some(name));
        let value = if file_variable_is_declared { read_variable(name)? } else { read(name)? };
        variables.extend(value.map(|value| (name.to_owned(), value)));
    }
    Ok(variables)
}

/// Reads `name` from its variable or its `_FILE` variable. Setting both is an error.
pub(crate) fn read(name: &str) -> Result<Option<String>> {
    match (read_variable(name)?, read_variable(&format!("{name}_FILE"))?) {
        (value, None) => Ok(value),
        (Some(_), Some(_)) => Err(CliError::fatal(format!("both {name} and {name}_FILE are set"), "unset one of them")),
        (None, Some(path)) => {
            // The path is not quoted, because a secret put there by mistake would reach the log.
            let unusable = |why: String| {
                let help = format!("set it to the path of a UTF-8 file that holds the value of {name}");
                CliError::fatal(format!("cannot use the file that {name}_FILE names: {why}"), help)
            };
            let value = files::read_value(Path::new(&path)).map_err(|error| unusable(error.to_string()))?;
            if value.is_empty() { Err(unusable("it is empty".to_owned())) } else { Ok(Some(value)) }
        }
    }
}

/// Reads exactly this variable. An empty value counts as unset.
fn read_variable(name: &str) -> Result<Option<String>> {
    let value = env::var_os(name).filter(|value| !value.is_empty()).map(|value| value.into_string());
    value
        .transpose()
        .map_err(|_| CliError::fatal(format!("{name} is not UTF-8"), "write binary values in hex or base64"))
}
