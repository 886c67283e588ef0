//! The runtime beside the user's hooks, stderr, stacks and CPUs.

#![cfg_attr(not(unix), allow(unused, reason = "the tests of stderr need Unix"))]

use std::hint::black_box;
use std::sync::{Arc, Barrier, Mutex};
use std::{io, thread};

use async_finish::{Runtime, at, blocking, finish, join, parallel, places};

use crate::common::process::{isolated, stderr_so_far, subprocess};
use crate::common::sync::{Counter, Gate, burst};
use crate::common::*;

fn use_stack(kilobytes: usize) -> u8 {
    let page = black_box([1u8; 1024]);
    match kilobytes {
        0 => 0,
        _ => use_stack(kilobytes - 1) ^ black_box(&page)[9],
    }
}

/// Fills the cap of place 1 until `meanwhile` has returned.
fn stall(meanwhile: impl FnOnce()) {
    let released = Gate::default();
    finish(|s| {
        (0..3).for_each(|_| s.async_at(P1, |_| blocking(|| released.wait())));
        meanwhile();
        released.open();
    });
}

/// Needs the monitor.
fn meet_undeclared() {
    let barrier = Barrier::new(2);
    join(|| barrier.wait(), || barrier.wait());
}

#[cfg(unix)]
#[test]
fn a_warning_needs_no_lock_on_stderr() {
    isolated(|| {
        run(pool(2, 1).max_threads_per_place(2), |_| {
            let _held = io::stderr().lock();
            stall(|| {
                eventually("a warning", || {
                    stderr_so_far().contains("all 2 threads of place 1")
                });
                meet_undeclared();
            });
        });
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_warning_waits_for_a_full_stderr_on_a_thread_of_its_own() {
    use std::io::{BufRead, Write};
    use std::os::fd::AsRawFd;

    isolated(|| {
        let (reader, mut writer) = io::pipe().unwrap();
        // SAFETY: both descriptors are open, and nothing else in this process uses stderr.
        assert_eq!(unsafe { libc::dup2(writer.as_raw_fd(), 2) }, 2);
        // SAFETY: the call only reads the pipe's size.
        let size = unsafe { libc::fcntl(2, libc::F_GETPIPE_SZ) };
        writer.write_all(&vec![b'\n'; size as usize]).unwrap();
        run(pool(2, 1).max_threads_per_place(2), |_| {
            stall(|| {
                let is_printer = |thread: &proc::Thread| thread.name == "finish-printer";
                eventually("a warning is due", || {
                    proc::all_threads().iter().any(is_printer)
                });
                meet_undeclared();
            });
        });
        let mut lines = io::BufReader::new(reader).lines().map(Result::unwrap);
        assert_mentions(&lines.find(|line| !line.is_empty()).unwrap(), &["place 1"]);
    });
}

#[test]
fn a_start_hook_that_blocks_keeps_no_idle_worker_from_its_tasks() {
    let started = Arc::new(Mutex::new(0));
    let shared = Arc::clone(&started);
    let hook = move |_| *shared.lock().unwrap() += 1;
    run(
        pool(2, 1).on_thread_start(hook).detect_blocking(false),
        move |runtime| {
            eventually("the workers start", || *started.lock().unwrap() == 2);
            let _held = started.lock().unwrap();
            at(P1, || finish(|s| _ = (s.spawn(|_| ()), blocking(|| ()))));
            assert_eq!(runtime.stats().threads, 3);
            for _ in 0..100 {
                assert_eq!(at(P1, || fib(5)), 5);
            }
            assert_eq!(runtime.stats().threads, 3);
        },
    );
}

#[test]
fn a_start_hook_that_blocks_is_stood_in_for() {
    let (calls, released) = (Counter::default(), Arc::new(Gate::default()));
    let shared = Arc::clone(&released);
    let hook = move |place| {
        if place == P1 && (calls.bump(), calls.get()).1 == 1 {
            shared.wait();
        }
    };
    run(pool(2, 1).on_thread_start(hook), move |_| {
        at(P1, || released.open())
    });
}

#[test]
fn hooks_that_all_block_draw_no_crowd_for_a_waiting_spawn() {
    let released = Arc::new(Gate::default());
    let shared = Arc::clone(&released);
    let builder = pool(1, 1).max_threads_per_place(2);
    run(
        builder.on_thread_start(move |_| shared.wait()),
        move |runtime| {
            let limited = async_finish::Finish::new().limit(1);
            thread::scope(|threads| {
                threads.spawn(|| {
                    runtime.run(|| limited.run(|s| (0..3).for_each(|_| s.spawn(|_| ()))))
                });
                eventually("a second thread starts", || runtime.stats().threads >= 2);
                (0..10).for_each(|_| linger());
                let started = runtime.stats().threads;
                released.open();
                assert_eq!(started, 2);
            });
        },
    );
}

#[test]
fn slow_start_hooks_draw_no_crowd() {
    run(pool(2, 1).on_thread_start(|_| nap(1)), |runtime| {
        burst(P1, 4, || ());
        assert!(runtime.stats().threads <= 8, "{}", runtime.stats().threads);
    });
}

#[test]
fn a_start_hook_may_use_the_global_runtime_that_is_being_built() {
    isolated(|| {
        let (seen, counts) = std::sync::mpsc::channel();
        let hook = move |_| _ = seen.send(places().len());
        pool(64, 1).on_thread_start(hook).build_global().unwrap();
        assert!(counts.iter().take(64).all(|count| count == 64));
    });
}

/// Needs more stack than a caller from outside has, in each way that such a caller could run it.
fn use_more_stack_than_the_caller_has(runtime: &Runtime) {
    let ran = Counter::default();
    let task = || _ = (black_box(use_stack(3000)), ran.bump());
    let job = || {
        finish(|s| {
            s.spawn(|_| task());
            s.spawn_fifo(|_| task());
            s.future(|_| task()).wait().unwrap();
        });
        join(|| (), task);
        at(P0, task);
        parallel(0..1).for_each(|_| task());
        parallel(0..4).across_places().for_each(|_| task());
    };
    thread::scope(|threads| {
        let small = thread::Builder::new().stack_size(1 << 20);
        small.spawn_scoped(threads, || runtime.run(job)).unwrap();
    });
    assert_eq!(ran.get(), 10);
}

#[test]
fn stack_size_reaches_the_tasks_of_a_caller_with_less() {
    isolated(|| {
        run(
            pool(2, 1).stack_size(64 << 20),
            use_more_stack_than_the_caller_has,
        )
    });
}

#[test]
fn rust_min_stack_is_honoured() {
    let program = || {
        run(pool(2, 1), |runtime| {
            black_box(at(P1, || use_stack(10_000)));
            use_more_stack_than_the_caller_has(runtime);
        })
    };
    subprocess(&[("RUST_MIN_STACK", "67108864")], program).success();
}

#[cfg(target_os = "linux")]
#[test]
fn a_thread_has_its_own_runtimes_cpus_whoever_starts_it() {
    fn cpus() -> String {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        proc::field(&status, "Cpus_allowed_list").to_owned()
    }
    run(pool(2, 1).pin_places(true), |_| {
        let (all, free) = (cpus(), pool(2, 1).build().unwrap());
        let started = Counter::default();
        let barrier = Barrier::new(3);
        let task = || {
            let meet = || (started.bump(), barrier.wait(), cpus()).2;
            assert_eq!(blocking(meet), all);
        };
        // Each task finds the threads before it blocked, so the pinned sender starts the next.
        at(P1, || {
            free.run(|| {
                finish(|s| {
                    for sent in 1..=3 {
                        s.async_at(P1, |_| task());
                        eventually("the task blocks", || started.get() == sent);
                    }
                })
            })
        });
    });
}
