//! Fits the connection limit of `serve` to the process's limit on open files. A server that runs out
//! of files accepts nothing, not even a health check, and cannot open its store.

use crate::console;

/// The files kept for the store, the logs, outside calls and the private listener.
const SPARE_FILES: u64 = 256;
/// More spare files, taken if the system allows them, so that the private listener can fill up too.
const WANTED_SPARE_FILES: u64 = 2048;

/// Raises the soft limit on open files as far as `wanted` connections need and the hard limit
/// allows. Returns how many connections fit, with a warning if that is fewer.
pub(super) fn fit_connections(wanted: u32) -> u32 {
    // A connection may need a second socket, to the upstream.
    let sockets = 2 * u64::from(wanted);
    let files = match rlimit::increase_nofile_limit(sockets + WANTED_SPARE_FILES) {
        Ok(files) => files,
        Err(error) => {
            console::warn(format_args!("cannot raise the limit on open files: {error}; check `ulimit -n`"));
            return wanted;
        }
    };
    let fitting = u32::try_from(files.saturating_sub(SPARE_FILES) / 2).unwrap_or(u32::MAX).clamp(1, wanted);
    if fitting < wanted {
        console::warn(format_args!(
            "the system allows {files} open files, so --max-connections is lowered from {wanted} to {fitting}; raise \
             the hard limit (`ulimit -Hn`) to {}",
            sockets + SPARE_FILES
        ));
    }
    fitting
}
