//! Bounded reads, and writes that a crash leaves whole or undone.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use tempfile::NamedTempFile;

const MAX_VALUE_BYTES: usize = 1 << 20;

/// The first `limit + 1` bytes of a file, or of standard input for `-`. The extra one shows that it is too long.
pub(crate) fn read_bounded(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if is_standard_stream(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A secret or other short text, less the byte-order mark and the last line ending that editors add.
pub(crate) fn read_value(path: &Path) -> io::Result<String> {
    let bytes = read_bounded(path, MAX_VALUE_BYTES)?;
    if bytes.len() > MAX_VALUE_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_VALUE_BYTES >> 20)));
    }
    let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let text = text.ok_or_else(|| io::Error::other("it is not UTF-8 text"))?;
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned())
}

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Gives an existing file new contents. It keeps its permissions and owner, and a link to it stays a link.
pub(crate) fn rewrite(path: &Path, contents: &str) -> io::Result<()> {
    let path = fs::canonicalize(path)?;
    let before = fs::metadata(&path)?;
    if !before.is_file() || before.permissions().readonly() {
        return Err(io::Error::other("it is read-only, or not a regular file"));
    }
    let draft = draft_beside(&path, contents)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(&draft, Some(before.uid()), Some(before.gid()))?;
    }
    draft.as_file().set_permissions(before.permissions())?;
    put_in_place(draft, &path)
}

/// Creates or replaces a file that only its owner may read.
pub(crate) fn write_private(path: &Path, contents: &str) -> io::Result<()> {
    put_in_place(draft_beside(path, contents)?, path)
}

/// Creates whatever is missing of a folder's path, for its owner alone.
pub(crate) fn create_private_directory(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// A temporary file has mode 0600.
fn draft_beside(path: &Path, contents: &str) -> io::Result<NamedTempFile> {
    let mut draft = NamedTempFile::new_in(directory_of(path))?;
    draft.write_all(contents.as_bytes())?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

fn put_in_place(draft: NamedTempFile, path: &Path) -> io::Result<()> {
    draft.persist(path)?;
    if cfg!(unix) { File::open(directory_of(path))?.sync_all() } else { Ok(()) }
}

pub(crate) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
