//! Tells the supervisor when the policy file has changed.
//!
//! The watcher polls and compares the contents. File-system events would miss a swapped symbolic
//! link higher up the path, and changes on a network file system.

use std::path::Path;
use std::time::Duration;

use crate::error::{CliError, Result};
use crate::{files, policy_file};

pub(super) const POLL_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct Watcher<'a> {
    path: &'a Path,
    /// False for a pipe, which can be read only once.
    is_file: bool,
    is_watching: bool,
    /// The contents that were last returned, or `None` if the file could not be read.
    current: Option<Vec<u8>>,
}

impl<'a> Watcher<'a> {
    pub(super) fn new(path: &'a Path, source: Vec<u8>, is_watching: bool) -> Self {
        let is_file = !files::is_standard_stream(path) && path.is_file();
        Self { path, is_file, is_watching, current: Some(source) }
    }

    /// Reads the policy for a SIGHUP. A policy that came from a pipe is returned unchanged.
    pub(super) fn read_now(&mut self) -> Result<Vec<u8>> {
        if !self.is_file {
            return self.current.clone().ok_or_else(CliError::already_reported);
        }
        let source = policy_file::read(self.path);
        self.current = source.as_ref().ok().cloned();
        source
    }

    /// Waits for new contents that are the same on two consecutive polls. A half-written file can
    /// be a valid policy that lacks some of its rules, so it must not be loaded.
    pub(super) async fn changed(&mut self) -> Result<Vec<u8>> {
        if !(self.is_file && self.is_watching) {
            return std::future::pending().await;
        }
        let mut previous = self.current.clone();
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let source = policy_file::read(self.path);
            let seen = source.as_ref().ok();
            if seen == previous.as_ref() && previous != self.current {
                self.current = previous;
                return source;
            }
            previous = source.ok();
        }
    }
}
