//! Benchmarks several threads that share one engine. The result is the wall-clock time divided by
//! the number of decisions on all threads, so perfect scaling to two threads halves it.

use std::sync::mpsc;
use std::time::Instant;

use wicketgate_engine::Engine;
use wicketgate_protocols::jose::Algorithm::HS256;

use crate::Workload;
use crate::fixture::{decision_workload, engine, tokens};
use crate::tokens::{UNCACHED_TOKENS, WORKING_SET, engine_with_full_cache, paths};

/// Gives every thread the same cached tokens, so that the threads contend for the same cache
/// entries.
pub(crate) fn seen(threads: usize) -> Workload {
    run_in_parallel(&engine(1000, |it| it), vec![tokens(HS256, WORKING_SET); threads])
}

/// Gives each thread its own uncached tokens.
pub(crate) fn fresh(threads: usize) -> Workload {
    run_in_parallel(&engine_with_full_cache(), (0..threads).map(|_| tokens(HS256, UNCACHED_TOKENS)).collect())
}

/// Starts one thread for each list of tokens, and divides each run's iterations among the threads.
fn run_in_parallel(engine: &Engine, tokens_by_thread: Vec<Vec<String>>) -> Workload {
    let start_thread = |tokens: Vec<String>| {
        let ((order, orders), (report, reports), engine) = (mpsc::channel(), mpsc::channel(), engine.clone());
        std::thread::spawn(move || {
            let mut workload = decision_workload(engine, &paths(1000), &tokens, "allowed");
            orders.iter().try_for_each(|iterations| report.send(workload(iterations)))
        });
        (order, reports)
    };
    let threads: Vec<_> = tokens_by_thread.into_iter().map(start_thread).collect();
    let run = move |iterations: u64| {
        let start = Instant::now();
        for (nth, (order, _)) in (0..).zip(&threads) {
            order.send((iterations + nth) / threads.len() as u64).expect("the thread waits");
        }
        for (_, reports) in &threads {
            reports.recv().expect("the thread's answers are right");
        }
        start.elapsed()
    };
    // An empty run waits until every thread has finished its set-up.
    run(0);
    Box::new(run)
}
