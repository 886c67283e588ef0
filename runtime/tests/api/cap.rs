//! Guarantee 6, waits don't deadlock, and the cap that gives way only for that.

use std::env;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use async_finish::{Runtime, at, blocking, finish, join, places};

use crate::common::process::{stderr_so_far, subprocess};
use crate::common::sync::{Counter, Gate, Gauge, counters};
use crate::common::*;

/// Sends tasks to all places, each of which goes `at` the next place and from there the next.
fn cycle(runtime: &Runtime, tasks: usize) {
    let (ended, peak) = (Counter::default(), AtomicUsize::new(0));
    let innermost = || {
        peak.fetch_max(runtime.stats().threads, Relaxed);
        ended.bump();
    };
    finish(|s| {
        for place in places().cycle().take(tasks) {
            s.async_at(place, |_| at(next_place(), || at(next_place(), innermost)));
        }
    });
    assert_eq!(ended.get(), tasks);
    assert!(peak.load(Relaxed) < 64, "{peak:?} threads");
}

#[test]
fn a_hundred_thousand_tasks_in_a_cycle_of_waits_all_end() {
    run(pool(3, 2).max_threads_per_place(4), |runtime| {
        cycle(runtime, 100_000)
    });
}

#[test]
fn a_cycle_of_waits_ends_at_any_cap_under_any_protocol() {
    for cap in [1, 2, 4] {
        let builder = pool(3, 1).max_threads_per_place(cap);
        run_under(&ALL, builder.detect_blocking(cap == 2), |runtime, _| {
            cycle(runtime, 600)
        });
    }
}

#[test]
fn a_cycle_of_waits_ends_beside_tasks_that_stay_blocked() {
    run(pool(3, 1).max_threads_per_place(4), |runtime| {
        let (blocked, ended) = (Counter::default(), Gate::default());
        finish(|s| {
            for place in places() {
                s.async_at(place, |_| {
                    blocked.bump();
                    blocking(|| ended.wait());
                });
            }
            blocking(|| eventually("the tasks block", || blocked.get() == 3));
            cycle(runtime, 600);
            ended.open();
        });
    });
}

#[test]
fn a_tree_of_mixed_waits_ends_at_a_cap_of_one() {
    fn leaves(depth: u32) -> u32 {
        if depth == 0 {
            return 1;
        }
        let mut spawned = 0;
        let (called, local) = finish(|s| {
            s.async_at(next_place(), |_| spawned = leaves(depth - 1));
            join(
                || at(next_place(), || leaves(depth - 1)),
                || leaves(depth - 1),
            )
        });
        spawned + called + local
    }
    run_under(&ALL, pool(3, 1).max_threads_per_place(1), |_, _| {
        assert_eq!(leaves(6), 729);
    });
}

#[test]
fn without_a_cycle_the_cap_is_filled_but_not_passed() {
    let ways_to_stall: [fn(&(dyn Fn() + Sync)); 3] = [
        |stall| stall(),
        |stall| blocking(stall),
        |stall| at(P2, || blocking(stall)),
    ];
    for way in ways_to_stall {
        run(pool(3, 1).max_threads_per_place(4), move |_| {
            let (gauge, released) = (Gauge::default(), Gate::default());
            finish(|s| {
                for _ in 0..40 {
                    s.async_at(P1, |_| gauge.inside(|| way(&|| released.wait())));
                }
                eventually("the cap is filled", || gauge.peak() >= 4);
                (0..5).for_each(|_| linger());
                released.open();
            });
            assert_eq!(gauge.peak(), 4);
        });
    }
}

#[test]
fn the_default_cap_is_512() {
    run(pool(2, 1).stack_size(256 << 10), |runtime| {
        let (gauge, released) = (Gauge::default(), Gate::default());
        finish(|s| {
            for _ in 0..600 {
                s.async_at(P1, |_| gauge.inside(|| blocking(|| released.wait())));
            }
            eventually("the cap is filled", || gauge.peak() >= 512);
            linger();
            let threads = runtime.stats().threads;
            released.open();
            assert_eq!(threads, 1 + 512);
        });
    });
}

#[test]
fn a_cap_filled_by_blocking_is_reported_once_and_work_goes_on() {
    const SETTING: &str = "max_threads_per_place";

    fn fill_the_cap(declared: bool, meanwhile: fn()) {
        let (released, [blocked, ended]) = (Gate::default(), counters());
        let block = || {
            blocked.bump();
            released.wait();
            ended.bump();
        };
        finish(|s| {
            // The last tasks arrive when the cap is already full.
            for task in 0..5 {
                eventually("the threads block", || blocked.get() == task.min(2));
                s.async_at(P1, |_| if declared { blocking(block) } else { block() });
            }
            meanwhile();
            released.open();
        });
        assert_eq!(ended.get(), 5);
    }

    for mode in ["declared", "undeclared", "unwatched"] {
        let outcome = subprocess(&[("MODE", mode)], || {
            let mode = env::var("MODE").unwrap();
            let builder = pool(2, 1).max_threads_per_place(2);
            run(builder.detect_blocking(mode != "unwatched"), move |_| {
                let declared = mode != "undeclared";
                fill_the_cap(declared, || {
                    eventually("a warning", || stderr_so_far().contains(SETTING))
                });
                // Long enough for a second warning.
                fill_the_cap(declared, || thread::sleep(Duration::from_millis(700)));
            });
        });
        let stderr = outcome.success().stderr;
        assert_eq!(stderr.lines().count(), 1, "{mode}: {stderr}");
        assert_mentions(&stderr, &["place 1", SETTING]);
    }
}

#[test]
fn a_cap_filled_by_waits_and_blocking_is_reported_and_not_passed() {
    let outcome = subprocess(&[], || {
        run(pool(3, 1).max_threads_per_place(4), |_| {
            let (gauge, released) = (&Gauge::default(), &Gate::default());
            let block = || blocking(|| released.wait());
            finish(|s| {
                s.async_at(P1, |_| gauge.inside(block));
                eventually("the first task starts", || gauge.peak() == 1);
                for _ in 0..4 {
                    s.async_at(P1, |_| gauge.inside(|| at(P2, block)));
                }
                eventually("a warning", || stderr_so_far().contains("place 1"));
                released.open();
            });
            assert_eq!(gauge.peak(), 4);
        });
    });
    assert_eq!(outcome.success().stderr.lines().count(), 1);
}

#[test]
fn a_cap_filled_by_waits_is_not_reported() {
    let outcome = subprocess(&[], || {
        let builder = pool(3, 1).max_threads_per_place(1).detect_blocking(false);
        run(builder, |runtime| cycle(runtime, 300));
    });
    assert_eq!(outcome.success().stderr, "");
}
