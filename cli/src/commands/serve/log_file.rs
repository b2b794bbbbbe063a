//! Opens the destination of `--decision-log`: standard output, a regular file, or a pipe or device.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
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
    Ok(if path.is_file() {
        Box::new(RotatableFile { path: path.to_owned(), may_be_torn: true })
    } else {
        Box::new(file)
    })
}

/// Reopens the file for each batch of lines, so that a log rotator only has to rename it.
struct RotatableFile {
    path: PathBuf,
    /// Whether the file may end in the middle of a line, because a write failed or an earlier
    /// process was killed. A line appended to such a file would be unreadable too.
    may_be_torn: bool,
}

impl Write for RotatableFile {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        let mut file = append_to(&self.path)?;
        if self.may_be_torn && last_byte(&self.path).is_ok_and(|byte| byte != b'\n') {
            file.write_all(b"\n")?;
        }
        let written = file.write_all(lines);
        self.may_be_torn = written.is_err();
        written.map(|()| lines.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Fails if the file is empty.
fn last_byte(path: &Path) -> io::Result<u8> {
    let (mut file, mut byte) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut byte)?;
    Ok(u8::from_le_bytes(byte))
}

/// A new file is readable only by its owner, because the log holds callers' ids and addresses.
fn append_to(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.append(true).create(true).open(path)
}
