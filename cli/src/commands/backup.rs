//! `wicketgate backup`: copies the SQLite store to a new file, safely even while a server writes to
//! it.

use std::path::PathBuf;

use crate::console;
use crate::error::{CliError, Result};
use crate::storage::{self, Location, StorageFlags};

const EXAMPLES: &str = "\
Examples:
  wicketgate backup --data /var/lib/wicketgate monday.sqlite";

/// Copy the SQLite store, even while a server is using it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Backup {
    /// The file to create
    file: PathBuf,
    #[command(flatten)]
    storage: StorageFlags,
}

impl Backup {
    pub(super) fn run(self) -> Result {
        let location = self.storage.location()?;
        let Location::Sqlite(path) = &location else {
            return Err(CliError::fatal(
                format!("the store is {location}, not SQLite"),
                "back PostgreSQL up with pg_dump",
            ));
        };
        location.must_exist()?;
        let copied = storage::open_sqlite(path)?.backup(&self.file);
        copied.map_err(|error| CliError::fatal(error, "name a new file in a folder that you can write to"))?;
        console::print(format_args!("Copied {location} to {}", self.file.display()))
    }
}
