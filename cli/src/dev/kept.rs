//! The files that `--dev` keeps in the data folder.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use wicketgate_engine::Policy;
use wicketgate_engine::testing::Sandbox;

use crate::environment::Variables;
use crate::failure::{Failure, Result};
use crate::files;

const DIRECTORY: &str = "dev";

/// `dev/POLICY.json`. Each policy has its own, as it has its own rows in the store.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Kept {
    pub secrets: Variables,
    pub public_url: String,
    /// The same as in the store that has this sandbox's records.
    pub(super) sandbox_id: i64,
    pub(super) fingerprint: String,
    pub(super) sandbox: Sandbox,
}

impl Kept {
    pub(super) fn read(data: &Path, policy: &Policy) -> Result<Option<Self>> {
        let path = path_of(data, policy);
        let unusable = |why: String| {
            let help = "remove it, and `serve --dev` makes new secrets and a new sandbox";
            Failure::misuse(format!("cannot read {}: {why}", path.display()), help)
        };
        match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(unusable(error.to_string())),
            // serde's own message could quote a secret.
            Ok(bytes) => {
                serde_json::from_slice(&bytes).map_err(|it| unusable(format!("line {} is damaged", it.line())))
            }
        }
    }

    pub(super) fn write(&self, data: &Path, policy: &Policy) -> Result {
        write_json(&path_of(data, policy), self)
    }

    pub(super) fn write_exports(&self, data: &Path) -> Result {
        let exports = self.sandbox.exports.iter().map(|(name, value)| (name.clone(), value.as_str().into()));
        write_json(&exports_path(data), &exports.collect::<serde_json::Map<_, _>>())
    }
}

/// Servers that start together on one folder take turns. The turn ends when the file is dropped.
pub(super) fn lock(data: &Path) -> Result<File> {
    let directory = data.join(DIRECTORY);
    let take = || -> io::Result<File> {
        files::create_private_directory(&directory)?;
        let file = File::create(directory.join("lock"))?;
        file.lock().map(|()| file)
    };
    take().map_err(|error| unwritable(&directory, &error))
}

pub(super) fn exports_path(data: &Path) -> PathBuf {
    data.join("sandbox.json")
}

fn path_of(data: &Path, policy: &Policy) -> PathBuf {
    data.join(DIRECTORY).join(format!("{}.json", policy.name()))
}

fn write_json(path: &Path, value: &impl Serialize) -> Result {
    let text = serde_json::to_string_pretty(value).map_err(io::Error::from);
    text.and_then(|text| files::write_private(path, &(text + "\n"))).map_err(|error| unwritable(path, &error))
}

fn unwritable(path: &Path, error: &io::Error) -> Failure {
    Failure::misuse(
        format!("cannot write {}: {error}", path.display()),
        "give --data a folder that this user can write to",
    )
}
