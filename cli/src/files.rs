//! File access for every command. Reads have a size limit. Writes go through a temporary file and a
//! rename, so a crash leaves either the old contents or the new.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use tempfile::NamedTempFile;

const MAX_VALUE_BYTES: usize = 1 << 20;

/// Reads up to `limit + 1` bytes of a file, or of standard input for `-`. The extra byte lets the
/// caller detect input that is over the limit.
pub(crate) fn read_bounded(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if is_standard_stream(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Reads a secret or other short text, without the byte-order mark and trailing line endings that
/// editors add.
pub(crate) fn read_value(path: &Path) -> io::Result<String> {
    let bytes = read_bounded(path, MAX_VALUE_BYTES)?;
    if bytes.len() > MAX_VALUE_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_VALUE_BYTES >> 20)));
    }
    let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let text = text.ok_or_else(|| io::Error::other("it is not UTF-8 text"))?;
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned())
}

/// Whether `path` is `-`, which stands for standard input or output.
pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Replaces the contents of an existing file. The file keeps its permissions and owner, and a
/// symbolic link to it stays a link.
pub(crate) fn rewrite(path: &Path, contents: &str) -> io::Result<()> {
    let path = fs::canonicalize(path)?;
    let before = fs::metadata(&path)?;
    if !before.is_file() || before.permissions().readonly() {
        return Err(io::Error::other("it is read-only, or not a regular file"));
    }
    let temp_file = write_temp_file(&path, contents)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(&temp_file, Some(before.uid()), Some(before.gid()))?;
    }
    temp_file.as_file().set_permissions(before.permissions())?;
    rename_into_place(temp_file, &path)
}

/// Creates or replaces a file that only its owner may read.
pub(crate) fn write_private(path: &Path, contents: &str) -> io::Result<()> {
    rename_into_place(write_temp_file(path, contents)?, path)
}

/// Creates a folder and any missing parents, accessible only to their owner.
pub(crate) fn create_private_directory(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// Writes and syncs a temporary file with mode 0600. The file is in the same folder as `path`,
/// because a rename cannot cross file systems.
fn write_temp_file(path: &Path, contents: &str) -> io::Result<NamedTempFile> {
    let mut temp_file = NamedTempFile::new_in(directory_of(path))?;
    temp_file.write_all(contents.as_bytes())?;
    temp_file.as_file().sync_all()?;
    Ok(temp_file)
}

/// Renames the temporary file to `path`, and syncs the folder so that the rename survives a crash.
fn rename_into_place(temp_file: NamedTempFile, path: &Path) -> io::Result<()> {
    temp_file.persist(path)?;
    if cfg!(unix) { File::open(directory_of(path))?.sync_all() } else { Ok(()) }
}

/// The folder that contains `path`, which is `.` for a bare file name.
pub(crate) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
