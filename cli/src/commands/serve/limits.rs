//! The flags of `serve` that set the server's thread count, size limits and timeouts.

use std::time::Duration;

use clap::value_parser;
use wicketgate_server::Limits;

use super::open_files;

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub(super) struct LimitFlags {
    /// Threads that answer requests [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// The most connections open at once
    #[arg(long, value_name = "N", default_value_t = Limits::default().connections)]
    #[arg(value_parser = value_parser!(u32).range(1..=1 << 24))]
    max_connections: u32,
    /// The largest size of the request line and headers together
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().head_bytes)]
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(8192..=1 << 24))]
    max_head_bytes: usize,
    /// The largest request body that is forwarded to the upstream
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().upstream_body_bytes)]
    max_body_bytes: u64,
    /// Time allowed from connecting to the end of the first request's headers
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = format_default(Limits::default().head_timeout))]
    head_timeout: Duration,
    /// Time allowed from a response to the end of the next request's headers
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = format_default(Limits::default().idle_timeout))]
    idle_timeout: Duration,
    /// Time allowed for a body that the policy reads, and for each pause in any other body
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = format_default(Limits::default().body_timeout))]
    body_timeout: Duration,
    /// Time allowed for the upstream to begin its response
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = format_default(Limits::default().upstream_timeout))]
    upstream_timeout: Duration,
    /// Check this often that a WebSocket or stream is still allowed, and end it if not [default:
    /// never]
    #[arg(long, value_name = "TIME", value_parser = duration, requires = "upstream")]
    recheck_interval: Option<Duration>,
    /// Time for which to go on serving at shutdown, with /readyz failing [default: none]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    shutdown_delay: Option<Duration>,
    /// Time allowed at shutdown for requests in progress to finish
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = format_default(Limits::default().shutdown_grace))]
    shutdown_grace: Duration,
}

impl LimitFlags {
    /// Also raises the process's limit on open files to match.
    pub(super) fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.connections = open_files::fit_connections(self.max_connections);
        limits.head_bytes = self.max_head_bytes;
        limits.upstream_body_bytes = self.max_body_bytes;
        limits.head_timeout = self.head_timeout;
        limits.idle_timeout = self.idle_timeout;
        limits.body_timeout = self.body_timeout;
        limits.upstream_timeout = self.upstream_timeout;
        limits.recheck_interval = self.recheck_interval;
        limits.shutdown_delay = self.shutdown_delay.unwrap_or_default();
        limits.shutdown_grace = self.shutdown_grace;
        limits
    }
}

/// Parses a duration in the policy language's syntax, from 1 ms to one day.
fn duration(text: &str) -> Result<Duration, &'static str> {
    let millis = wicketgate_dsl::parse_duration(text).filter(|millis| (1..=86_400_000).contains(millis));
    millis.map(|millis| Duration::from_millis(millis.unsigned_abs())).ok_or("write it like 500ms, 30s or 5m, up to 1d")
}

/// Formats a default value. The string is leaked because clap needs a `'static` one.
fn format_default(duration: Duration) -> &'static str {
    format!("{}s", duration.as_secs()).leak()
}
