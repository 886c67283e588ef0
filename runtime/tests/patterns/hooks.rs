//! The builder's thread hooks, and pinning.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use async_finish::{Builder, Place, at};

use crate::common::sync::{Counter, burst, counters};
use crate::common::*;

thread_local!(static STARTED_AT: Cell<Option<Place>> = const { Cell::new(None) });

/// Adds hooks that count the starts, and the exits that are on the thread and place of a start.
fn counted(builder: Builder) -> (Builder, Arc<[Counter; 2]>) {
    let counts = Arc::new(counters());
    let (starts, exits) = (Arc::clone(&counts), Arc::clone(&counts));
    let builder = builder
        .on_thread_start(move |place| {
            STARTED_AT.set(Some(place));
            starts[0].bump();
        })
        .on_thread_exit(move |place| {
            linger();
            assert_eq!(STARTED_AT.take(), Some(place));
            exits[1].bump();
        });
    (builder, counts)
}

#[test]
fn every_thread_calls_one_hook_before_its_tasks_and_the_other_before_the_drop_returns() {
    for protocol in ALL {
        let (builder, counts) = counted(pool(3, 2).protocol(protocol));
        let threads = run(builder.keep_alive(Duration::MAX), move |runtime| {
            for place in [P1, P2] {
                burst(place, 5, || assert_eq!(STARTED_AT.get(), Some(place)));
            }
            assert_eq!(runtime.kill(P2).is_ok(), protocol.is_resilient());
            assert_eq!(STARTED_AT.get(), None, "the caller is no pool thread");
            runtime.stats().threads
        });
        let [starts, exits] = counts.each_ref().map(Counter::get);
        assert!(starts == exits && starts >= threads && threads >= 12);
        assert_eq!(Arc::strong_count(&counts), 1, "the hooks are dropped");
    }
}

#[test]
fn a_spare_that_times_out_calls_the_exit_hook() {
    let (builder, counts) = counted(pool(2, 1).keep_alive(Duration::from_millis(1)));
    run(builder, move |_| {
        burst(P1, 6, || ());
        eventually("the spares exit", || counts[1].get() >= 5);
    });
}

#[test]
fn a_hook_that_panics_costs_no_thread() {
    let builder = pool(2, 1)
        .on_thread_start(|_| panic!("at the start"))
        .on_thread_exit(|_| panic!("at the exit"));
    run_under(&ALL, builder, |_, _| assert_eq!(at(P1, || fib(10)), 55));
}

#[cfg(target_os = "linux")]
mod pinning {
    use std::fs;
    use std::sync::Mutex;

    use super::*;

    /// The CPUs that the calling thread may use, from a list like `0-3,8`.
    fn allowed_cpus() -> Vec<usize> {
        let status = fs::read_to_string("/proc/thread-self/status").unwrap();
        let runs = proc::field(&status, "Cpus_allowed_list").split(',');
        runs.flat_map(|run| {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            first.parse().unwrap()..=last.parse().unwrap()
        })
        .collect()
    }

    /// The CPUs of each place, on which all its threads must agree, stand-ins included.
    fn cpus_by_place(places: usize, pin: bool) -> Vec<Vec<usize>> {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&seen);
        let note = move |place| log.lock().unwrap().push((place, allowed_cpus()));
        let builder = pool(places, 1).pin_places(true).pin_places(pin);
        run(builder.on_thread_exit(note), move |_| {
            let before = allowed_cpus();
            (0..places).for_each(|index| burst(Place::new(index), 3, || ()));
            assert_eq!(allowed_cpus(), before, "the caller is left as it was");
        });
        let mut seen = seen.lock().unwrap().clone();
        seen.sort();
        seen.dedup();
        assert_eq!(seen.len(), places, "{seen:?}");
        seen.into_iter().map(|(_, cpus)| cpus).collect()
    }

    #[test]
    fn places_share_the_cpus_out_in_blocks() {
        let all = allowed_cpus();
        for places in 1..=all.len().min(3) {
            let blocks = cpus_by_place(places, true);
            assert_eq!(blocks.concat(), all);
            assert!(blocks.iter().all(|block| block.len() >= all.len() / places));
        }
    }

    #[test]
    fn with_more_places_than_cpus_neighbours_share_one() {
        let all = allowed_cpus();
        let pairs = Vec::from_iter(all.iter().flat_map(|&cpu| [[cpu]; 2]));
        assert_eq!(cpus_by_place(pairs.len(), true), pairs);
    }

    #[test]
    fn unpinned_places_may_use_every_cpu() {
        assert_eq!(cpus_by_place(2, false), [allowed_cpus(), allowed_cpus()]);
    }
}
