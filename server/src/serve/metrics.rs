//! Counts in Prometheus's text format. No label holds anything that a client or a policy wrote.

use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Reasons are named in Rust, by the engine and its kinds, and are far fewer than this.
const MAX_SERIES: usize = 256;
const BUCKETS_IN_MICROSECONDS: [u64; 10] = [10, 25, 100, 250, 1000, 5000, 25_000, 100_000, 500_000, 2_500_000];

type Labels = (&'static str, &'static str);

pub(super) struct Metrics {
    /// Each slot goes to the first labels that find it empty.
    decisions: Vec<(OnceLock<Labels>, AtomicU64)>,
    /// One more than the bounds, for what exceeds them all.
    durations: [AtomicU64; BUCKETS_IN_MICROSECONDS.len() + 1],
    nanoseconds: AtomicU64,
}

impl Default for Metrics {
    fn default() -> Self {
        let decisions = std::iter::repeat_with(Default::default).take(MAX_SERIES).collect();
        Self { decisions, durations: Default::default(), nanoseconds: AtomicU64::new(0) }
    }
}

impl Metrics {
    pub(super) fn count(&self, verdict: &'static str, reason: &'static str) {
        let labels = (verdict, reason);
        if let Some((_, count)) = self.decisions.iter().find(|(slot, _)| *slot.get_or_init(|| labels) == labels) {
            count.fetch_add(1, Relaxed);
        }
    }

    pub(super) fn time(&self, taken: Duration) {
        let position = BUCKETS_IN_MICROSECONDS.partition_point(|bound| Duration::from_micros(*bound) < taken);
        if let Some(bucket) = self.durations.get(position) {
            bucket.fetch_add(1, Relaxed);
        }
        self.nanoseconds.fetch_add(taken.as_nanos().try_into().unwrap_or(0), Relaxed);
    }
}

/// The metrics, with the figures that are kept elsewhere.
pub(super) struct Report<'a> {
    pub metrics: &'a Metrics,
    pub connections: usize,
    pub lost_log_lines: u64,
}

fn introduce(f: &mut fmt::Formatter<'_>, name: &str, kind: &str, help: &str) -> fmt::Result {
    writeln!(f, "# HELP wicketgate_{name} {help}\n# TYPE wicketgate_{name} {kind}")
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        introduce(f, "decisions_total", "counter", "Decisions made.")?;
        for (slot, count) in &self.metrics.decisions {
            let Some((verdict, reason)) = slot.get() else { break };
            writeln!(
                f,
                "wicketgate_decisions_total{{decision={verdict:?},reason={reason:?}}} {}",
                count.load(Relaxed)
            )?;
        }

        introduce(f, "decision_duration_seconds", "histogram", "Time in the engine, flows included.")?;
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

        introduce(f, "connections", "gauge", "Open connections on the public listener.")?;
        writeln!(f, "wicketgate_connections {}", self.connections)?;
        introduce(f, "log_lines_lost_total", "counter", "Lines that the decision log dropped or failed to write.")?;
        writeln!(f, "wicketgate_log_lines_lost_total {}", self.lost_log_lines)
    }
}
