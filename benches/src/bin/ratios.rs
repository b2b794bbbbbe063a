//! Prints each in-process comparison as a row of a Markdown table, for `benches/run decisions`. An
//! argument selects the rows whose name contains it.
//!
//! The speed of a shared machine drifts by more than the differences being measured. So a workload
//! and its baseline alternate in short rounds, and the result is the median of the rounds' ratios.

use std::time::Duration;

use wicketgate_benches::{Workload, comparisons};

const ROUNDS: usize = 101;
/// The minimum length of a round. Over all rounds, a workload runs long enough for its cached
/// records to be reloaded from the store several times.
const ROUND: Duration = Duration::from_millis(15);

/// A workload, and the number of iterations that fills one round.
struct Calibrated(Workload, u64);

impl Calibrated {
    fn new(mut workload: Workload) -> Self {
        let mut iterations = 1;
        while workload(iterations) < ROUND || workload(iterations) < ROUND {
            iterations += iterations.div_ceil(2);
        }
        Self(workload, iterations)
    }

    /// Runs one round, and returns the time per iteration.
    fn nanoseconds(&mut self) -> f64 {
        (self.0)(self.1).as_nanos() as f64 / self.1 as f64
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

fn show(nanoseconds: f64) -> String {
    if nanoseconds < 1e6 { format!("{:.2} µs", nanoseconds / 1e3) } else { format!("{:.1} ms", nanoseconds / 1e6) }
}

fn main() {
    let wanted = std::env::args().nth(1).unwrap_or_default();
    println!("| Work | Time | Beside | Time | Ratio | Target |\n|---|--:|---|--:|--:|--:|");
    for comparison in comparisons().iter().filter(|comparison| comparison.work.name.contains(&wanted)) {
        let (mut work, mut peer) =
            (Calibrated::new((comparison.work.build)()), Calibrated::new((comparison.peer.build)()));
        let rounds: Vec<(f64, f64)> = (0..ROUNDS).map(|_| (work.nanoseconds(), peer.nanoseconds())).collect();
        let ratio = median(rounds.iter().map(|(ours, theirs)| ours / theirs));
        let target = comparison.max_ratio.map(|most| format!("{most}{}", if ratio <= most { "" } else { ", missed" }));
        println!(
            "| {} | {} | {} | {} | {ratio:.2} | {} |",
            comparison.work.name,
            show(median(rounds.iter().map(|round| round.0))),
            comparison.peer.name,
            show(median(rounds.iter().map(|round| round.1))),
            target.unwrap_or_default(),
        );
    }
}
