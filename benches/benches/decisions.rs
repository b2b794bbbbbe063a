//! Runs every workload and its baseline under Criterion. `cargo bench -- HS256` runs only those
//! with `HS256` in their name. To compare a workload with its baseline, use `benches/run
//! decisions`.

use std::collections::HashSet;
use std::time::Duration;

use criterion::Criterion;
use wicketgate_benches::comparisons;

fn main() {
    let timing = Criterion::default().warm_up_time(Duration::from_secs(1)).measurement_time(Duration::from_secs(3));
    let mut criterion = timing.sample_size(20).configure_from_args();
    let mut measured = HashSet::new();
    for case in comparisons().iter().flat_map(|comparison| [comparison.peer, comparison.work]) {
        if measured.insert(case.name) {
            let mut workload = None;
            criterion.bench_function(case.name, |bencher| bencher.iter_custom(workload.get_or_insert_with(case.build)));
        }
    }
    criterion.final_summary();
}
