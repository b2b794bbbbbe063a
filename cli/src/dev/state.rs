//! Reads and writes the files that `--dev` saves in the data folder. The files hold secrets and
//! working credentials, so only their owner can read them.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use wicketgate_engine::Policy;
use wicketgate_engine::testing::Sandbox;

use crate::environment::Variables;
use crate::error::{CliError, Result};
use crate::files;

const DIRECTORY: &str = "dev";

/// The contents of `dev/POLICY.json`, one file per policy. The field names are the file's keys, so
/// renaming one would discard what earlier runs saved.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DevState {
    /// The generated secrets.
    pub secrets: Variables,
    /// The public URL of the last `serve --dev`.
    pub public_url: String,
    /// A random id that is also saved in the store with the sandbox's records. If the two differ,
    /// the store does not have this sandbox.
    pub(super) sandbox_id: i64,
    /// A digest of the records that the `sandbox` block creates. If an edit changes it, the sandbox
    /// is created again.
    pub(super) fingerprint: String,
    /// Whether the last `serve` on this sandbox's store ran without `--dev`.
    pub(super) is_suspended: bool,
    /// The values of the sandbox's `export` lines, which are its credentials, and its examples.
    pub(super) sandbox: Sandbox,
}

impl DevState {
    pub(super) fn read(data_dir: &Path, policy: &Policy) -> Result<Option<Self>> {
        let path = path_of(data_dir, policy);
        let unusable = |why: String| {
            let help = "remove it, and `serve --dev` makes new secrets and a new sandbox";
            CliError::fatal(format!("cannot read {}: {why}", path.display()), help)
        };
        match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(unusable(error.to_string())),
            // serde's own message could quote a secret.
            Ok(bytes) => serde_json::from_slice(&bytes)
                .map(Some)
                .map_err(|it| unusable(format!("line {} is damaged", it.line()))),
        }
    }

    pub(super) fn write(&self, data_dir: &Path, policy: &Policy) -> Result {
        write_json(&path_of(data_dir, policy), self)
    }

    /// Writes `sandbox.json`, from which scripts can read the sandbox's credentials.
    pub(super) fn write_exports(&self, data_dir: &Path) -> Result {
        let exports = self.sandbox.exports.iter().map(|(name, value)| (name.clone(), value.as_str().into()));
        write_json(&exports_path(data_dir), &exports.collect::<serde_json::Map<_, _>>())
    }
}

/// Takes an exclusive lock, so that servers that start together on one folder create only one
/// sandbox. Dropping the file releases the lock.
pub(super) fn lock(data_dir: &Path) -> Result<File> {
    let directory = data_dir.join(DIRECTORY);
    let take = || -> io::Result<File> {
        files::create_private_directory(&directory)?;
        let file = File::create(directory.join("lock"))?;
        file.lock().map(|()| file)
    };
    take().map_err(|error| unwritable(&directory, &error))
}

pub(super) fn exports_path(data_dir: &Path) -> PathBuf {
    data_dir.join("sandbox.json")
}

fn path_of(data_dir: &Path, policy: &Policy) -> PathBuf {
    data_dir.join(DIRECTORY).join(format!("{}.json", policy.name()))
}

fn write_json(path: &Path, value: &impl Serialize) -> Result {
    let text = serde_json::to_string_pretty(value).map_err(io::Error::from);
    text.and_then(|text| files::write_private(path, &(text + "\n"))).map_err(|error| unwritable(path, &error))
}

fn unwritable(path: &Path, error: &io::Error) -> CliError {
    CliError::fatal(
        format!("cannot write {}: {error}", path.display()),
        "give --data a folder that this user can write to",
    )
}
