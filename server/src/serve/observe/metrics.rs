//! Counts decisions, and prints the counts in Prometheus's text format for `/metrics`. No label
//! holds text from a client or a policy, so labels cannot leak a secret or grow without bound.

use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// The most label pairs that are counted. Only the engine and its kinds define reasons, and they
/// define far fewer.
const MAX_SERIES: usize = 256;
const BUCKETS_IN_MICROSECONDS: [u64; 10] = [10, 25, 100, 250, 1000, 5000, 25_000, 100_000, 500_000, 2_500_000];

/// A verdict and a reason.
type Labels = (&'static str, &'static str);

pub(crate) struct Metrics {
    /// A fixed table, so that counting needs no lock. New labels claim the first empty slot.
    decisions: Vec<(OnceLock<Labels>, AtomicU64)>,
    /// The histogram's buckets, not cumulative. The last is for durations above every bound.
    durations: [AtomicU64; BUCKETS_IN_MICROSECONDS.len() + 1],
    /// The sum of all durations.
    nanoseconds: AtomicU64,
}

impl Default for Metrics {
    fn default() -> Self {
        let decisions = std::iter::repeat_with(Default::default).take(MAX_SERIES).collect();
        Self { decisions, durations: Default::default(), nanoseconds: AtomicU64::new(0) }
    }
}

impl Metrics {
    pub(crate) fn count(&self, verdict: &'static str, reason: &'static str) {
        let labels = (verdict, reason);
        if let Some((_, count)) = self.decisions.iter().find(|(slot, _)| *slot.get_or_init(|| labels) == labels) {
            count.fetch_add(1, Relaxed);
        }
    }

    pub(crate) fn time(&self, taken: Duration) {
        let position = BUCKETS_IN_MICROSECONDS.partition_point(|bound| Duration::from_micros(*bound) < taken);
        if let Some(bucket) = self.durations.get(position) {
            bucket.fetch_add(1, Relaxed);
        }
        self.nanoseconds.fetch_add(taken.as_nanos().try_into().unwrap_or(0), Relaxed);
    }
}

/// The text of `/metrics`: the counters, and two figures that other modules own.
pub(crate) struct Report<'a> {
    pub metrics: &'a Metrics,
    pub connections: usize,
    pub lost_log_lines: u64,
}

fn write_metadata(f: &mut fmt::Formatter<'_>, name: &str, kind: &str, help: &str) -> fmt::Result {
    writeln!(f, "# HELP wicketgate_{name} {help}\n# TYPE wicketgate_{name} {kind}")
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_metadata(f, "decisions_total", "counter", "Decisions made.")?;
        for (slot, count) in &self.metrics.decisions {
            let Some((verdict, reason)) = slot.get() else { break };
            writeln!(
                f,
                "wicketgate_decisions_total{{decision={verdict:?},reason={reason:?}}} {}",
                count.load(Relaxed)
            )?;
        }

        write_metadata(f, "decision_duration_seconds", "histogram", "Time in the engine, flows included.")?;
        let bounds = BUCKETS_IN_MICROSECONDS.iter().map(|bound| (*bound as f64 / 1e6).to_string());
        let mut total = 0;
        for (bound, count) in bounds.chain(["+Inf".to_owned()]).zip(&self.metrics.durations) {
            total += count.load(Relaxed);
            writeln!(f, "wicketgate_decision_duration_seconds_bucket{{le=\"{bound}\"}} {total}")?;
        }
        writeln!(
            f,
            "wicketgate_decision_duration_seconds_sum {}",
            self.metrics.nanoseconds.load(Relaxed) as f64 / 1e9
        )?;
        writeln!(f, "wicketgate_decision_duration_seconds_count {total}")?;

        write_metadata(f, "connections", "gauge", "Open connections on the public listener.")?;
        writeln!(f, "wicketgate_connections {}", self.connections)?;
        write_metadata(
            f,
            "log_lines_lost_total",
            "counter",
            "Lines that the decision log dropped or failed to write.",
        )?;
        writeln!(f, "wicketgate_log_lines_lost_total {}", self.lost_log_lines)
    }
}
