//! Guarantee 5: a thread that blocks is stood in for, and the place shrinks back afterwards.

use std::sync::{Barrier, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use async_finish::{Place, Runtime, at, blocking, finish, here, join, try_at};

use crate::common::sync::{Counter, Gate, Gauge, burst, gates};
use crate::common::*;

/// Calls `block` on the only worker of place 1, with the task that calls `release` queued behind.
fn strand(block: impl FnOnce() + Send, release: impl FnOnce() + Send) {
    finish(|s| {
        s.async_at(P1, |s| {
            s.spawn(|_| release());
            block();
        });
    });
}

/// A short task that `gauge` counts. It fails unless `at_least` of them come to run at one time.
fn occupy(gauge: &Gauge, at_least: usize) {
    gauge.inside(|| {
        eventually("all workers run", || gauge.peak() >= at_least);
        thread::sleep(Duration::from_millis(2));
    });
}

/// The most tasks that `place` runs at one time.
fn parallelism(place: Place, at_least: usize) -> usize {
    let gauge = Gauge::default();
    at(place, || {
        finish(|s| (0..40).for_each(|_| s.spawn(|_| occupy(&gauge, at_least))));
    });
    gauge.peak()
}

fn await_threads(runtime: &Runtime, threads: usize) {
    eventually("the spares exit", || runtime.stats().threads == threads);
}

#[test]
fn declared_blocking_hands_the_turn_over() {
    run_under(&ALL, pool(2, 1).detect_blocking(false), |_, _| {
        for place in [P0, P1] {
            let met = Counter::default();
            burst(place, 32, || met.bump());
            assert_eq!(met.get(), 32);
        }
    });
}

#[test]
fn a_task_that_arrives_after_the_worker_has_blocked_gets_a_thread() {
    run(pool(2, 1).detect_blocking(false), |_| {
        let [blocked, released] = gates();
        finish(|s| {
            s.async_at(P1, |_| {
                blocking(|| {
                    blocked.open();
                    released.wait();
                })
            });
            blocked.wait();
            s.async_at(P1, |_| released.open());
        });
    });
}

#[test]
fn blocking_with_nothing_queued_starts_no_thread() {
    run(pool(2, 1), |runtime| {
        assert_eq!(at(P1, || blocking(|| blocking(here))), P1);
        at(P1, || blocking(linger));
        assert_eq!(runtime.stats().threads, 2);
    });
}

#[test]
fn a_panic_inside_blocking_gives_the_turn_back() {
    run(pool(2, 2).detect_blocking(false), |_| {
        let result = try_at(P1, || blocking(|| panic!("blocked")));
        assert_eq!(failures(result), [panicked(P1, "blocked")]);
        assert_eq!(parallelism(P1, 2), 2);
    });
}

#[test]
fn undeclared_blocking_on_a_barrier_is_stood_in_for() {
    run(pool(1, 2), |runtime| {
        let barrier = Barrier::new(32);
        finish(|s| (0..32).for_each(|_| s.spawn(|_| _ = barrier.wait())));
        // The caller is the thirty-second.
        assert!(runtime.stats().threads >= 31);
    });
}

#[test]
fn undeclared_blocking_on_a_mutex_is_stood_in_for() {
    run(pool(2, 1), |_| {
        let (lock, queued_ran) = (Mutex::new(0), Gate::default());
        let mut guard = lock.lock().unwrap();
        finish(|s| {
            s.async_at(P1, |s| {
                s.spawn(|_| queued_ran.open());
                assert_eq!(*lock.lock().unwrap(), 1);
            });
            queued_ran.wait();
            *guard = 1;
            drop(guard);
        });
    });
}

#[test]
fn undeclared_blocking_on_a_channel_is_stood_in_for() {
    run(pool(2, 1), |_| {
        let (sender, receiver) = mpsc::channel();
        strand(
            move || assert_eq!(receiver.recv(), Ok(7)),
            move || sender.send(7).unwrap(),
        );
    });
}

#[test]
fn undeclared_sleeping_is_stood_in_for() {
    for nap in [Duration::from_millis(1), Duration::from_millis(50)] {
        run(pool(2, 1), move |_| {
            let woken = Gate::default();
            let sleep = || {
                while !woken.is_open() {
                    thread::sleep(nap);
                }
            };
            strand(sleep, || woken.open());
        });
    }
}

#[test]
fn undeclared_blocking_on_a_read_is_stood_in_for() {
    use std::io::{self, Write};

    run(pool(2, 1), |_| {
        let (reader, mut writer) = io::pipe().unwrap();
        strand(
            move || assert_eq!(io::read_to_string(reader).unwrap(), "text"),
            move || writer.write_all(b"text").unwrap(),
        );
    });
}

#[test]
fn a_caller_that_blocks_undeclared_is_stood_in_for() {
    run(pool(1, 1), |_| {
        let (sender, receiver) = mpsc::channel();
        let results = join(move || receiver.recv(), move || sender.send(7));
        assert_eq!(results, (Ok(7), Ok(())));
    });
}

#[test]
fn detection_can_be_turned_off() {
    run(pool(2, 1).detect_blocking(false), |runtime| {
        let slept = Gate::default();
        let sleep = || {
            thread::sleep(Duration::from_millis(200));
            slept.open();
        };
        strand(sleep, || assert!(slept.is_open()));
        assert_eq!(runtime.stats().threads, 2);
    });
}

/// Elsewhere a long task that spawns nothing is taken for a blocked one.
#[cfg(target_os = "linux")]
#[test]
fn busy_tasks_add_no_threads() {
    process::isolated(|| {
        run(pool(2, 3), |runtime| {
            let gauge = Gauge::default();
            let spin = || {
                let start = Instant::now();
                while start.elapsed() < Duration::from_millis(150) {}
            };
            finish(|s| (0..9).for_each(|_| s.async_at(P1, |_| gauge.inside(spin))));
            assert!(gauge.peak() <= 3, "{} ran at once", gauge.peak());
            assert_eq!(runtime.stats().threads, 6);
        })
    });
}

#[test]
fn a_caller_from_outside_runs_in_a_workers_stead() {
    run(pool(1, 2).detect_blocking(false), |_| {
        assert_eq!(parallelism(P0, 2), 2);
    });
}

#[test]
fn after_a_burst_exactly_the_workers_run() {
    let builder = pool(2, 3).detect_blocking(false).keep_alive(Duration::MAX);
    run(builder, |runtime| {
        let (blocked, resumed) = (Barrier::new(24), Barrier::new(24));
        let gauge = Gauge::default();
        finish(|s| {
            for _ in 0..24 {
                s.async_at(P1, |s| {
                    blocking(|| blocked.wait());
                    resumed.wait();
                    // Every thread of the burst has work at hand, so only the pool can stop it.
                    (0..2).for_each(|_| s.spawn(|_| occupy(&gauge, 3)));
                });
            }
        });
        assert_eq!((gauge.peak(), runtime.stats().threads), (3, 3 + 24));
    });
}

#[test]
fn spares_exit_after_five_seconds_by_default() {
    run(pool(2, 1), |runtime| {
        let start = Instant::now();
        burst(P1, 8, || ());
        eventually("a spare exits", || runtime.stats().threads < 1 + 8);
        assert!(start.elapsed() >= Duration::from_secs(5));
        await_threads(runtime, 2);
    });
}

#[test]
fn spares_exit_under_a_trickle_of_work() {
    let builder = pool(2, 2).keep_alive(Duration::from_millis(200));
    run(builder, |runtime| {
        burst(P1, 16, || ());
        eventually("the spares exit", || {
            assert_eq!(at(P1, || fib(3)), 2);
            runtime.stats().threads == 4
        });
    });
}

#[test]
fn a_place_grows_and_shrinks_again_and_keeps_its_workers() {
    run(pool(2, 2).keep_alive(Duration::from_millis(1)), |runtime| {
        for _ in 0..5 {
            let barrier = Barrier::new(5);
            finish(|s| (0..5).for_each(|_| s.async_at(P1, |_| _ = barrier.wait())));
            burst(P1, 12, || ());
            await_threads(runtime, 4);
        }
        linger();
        assert_eq!(runtime.stats().threads, 4);
    });
}
