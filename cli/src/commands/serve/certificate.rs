//! Reads the TLS certificate and key of `serve`, at start-up and again when the supervisor asks.

use std::path::{Path, PathBuf};

use wicketgate_server::{ConfigError, Tls};

use super::watcher::POLL_INTERVAL;
use crate::error::{CliError, Result};
use crate::files;

const HELP: &str = "give --tls-cert a PEM certificate chain, and --tls-key its unencrypted PEM key";

#[derive(clap::Args)]
#[command(next_help_heading = "TLS")]
pub(super) struct TlsFlags {
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

/// The certificate that is being served, and the files that it came from.
pub(super) struct Certificate<'a> {
    pub tls: Tls,
    paths: [&'a Path; 2],
    is_watching: bool,
    /// The chain and the key as they were last read, or `None` if they could not be read.
    current: Option<[String; 2]>,
}

impl TlsFlags {
    pub(super) fn read(&self, is_watching: bool) -> Result<Option<Certificate<'_>>> {
        let Some(paths) = self.tls_cert.as_deref().zip(self.tls_key.as_deref()) else { return Ok(None) };
        let [chain, key] = read_pair(paths.into())?;
        let tls = Tls::from_pem(chain.as_bytes(), key.as_bytes()).map_err(unusable)?;
        Ok(Some(Certificate { tls, paths: paths.into(), is_watching, current: Some([chain, key]) }))
    }
}

impl Certificate<'_> {
    /// False if either path is a pipe, which can be read only once.
    pub(super) fn is_reloadable(&self) -> bool {
        self.paths.iter().all(|path| path.is_file())
    }

    /// Reads both files and serves them. After an error the earlier pair is still served.
    pub(super) fn reload(&mut self) -> Result {
        self.serve(read_pair(self.paths))
    }

    /// Waits for new contents that are the same on two consecutive polls, and then serves them. The
    /// two files are seldom replaced at the same instant, and a half-written chain can be valid.
    pub(super) async fn reload_when_changed(&mut self) -> Result {
        if !self.is_watching {
            return std::future::pending().await;
        }
        let mut previous = self.current.clone();
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let pair = read_pair(self.paths);
            if pair.as_ref().ok() == previous.as_ref() && previous != self.current {
                return self.serve(pair);
            }
            previous = pair.ok();
        }
    }

    fn serve(&mut self, pair: Result<[String; 2]>) -> Result {
        self.current = pair.as_ref().ok().cloned();
        let [chain, key] = pair?;
        self.tls.replace(chain.as_bytes(), key.as_bytes()).map_err(unusable)
    }
}

fn read_pair([chain, key]: [&Path; 2]) -> Result<[String; 2]> {
    let read = |flag: &str, path: &Path| {
        files::read_value(path)
            .map_err(|error| CliError::fatal(format!("cannot read the file of {flag}: {error}"), HELP))
    };
    Ok([read("--tls-cert", chain)?, read("--tls-key", key)?])
}

fn unusable(error: ConfigError) -> CliError {
    CliError::fatal(error, HELP)
}
