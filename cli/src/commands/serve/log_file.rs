//! Opens the destination of `--decision-log`: standard output, a regular file, or a pipe or device.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::error::{CliError, Result};
use crate::files;

pub(super) fn open(path: &Path) -> Result<Box<dyn Write + Send>> {
    if files::is_standard_stream(path) {
        return Ok(Box::new(io::stdout()));
    }
    let file = append_to(path).map_err(|error| {
        let help = "give --decision-log a file in a folder that this user can write to, or - for standard output";
        CliError::fatal(format!("cannot open {}: {error}", path.display()), help)
    })?;
    Ok(if path.is_file() { Box::new(RotatableFile(path.to_owned())) } else { Box::new(file) })
}

/// Reopens the file for each batch of lines, so that a log rotator only has to rename it.
struct RotatableFile(PathBuf);

impl Write for RotatableFile {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        append_to(&self.0)?.write_all(lines).map(|()| lines.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A new file is readable only by its owner, because the log holds callers' ids and addresses.
fn append_to(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.append(true).create(true).open(path)
}
