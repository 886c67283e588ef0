//! Starting, sharing, nesting, idling and dropping runtimes.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;
use std::{process, thread};

use async_finish::{Runtime, at, finish, here, places, try_at};

use crate::common::process::{isolated, subprocess};
use crate::common::sync::{Counter, Gate, OnDrop, burst, counters};
use crate::common::*;

type Destructor = OnDrop<Box<dyn FnOnce()>>;

/// Calls `action` from a thread-local's destructor, when the calling thread exits.
fn at_thread_exit(action: impl FnOnce() + 'static) {
    thread_local!(static ACTIONS: RefCell<Vec<Destructor>> = const { RefCell::new(Vec::new()) });
    ACTIONS.with_borrow_mut(|actions| actions.push(OnDrop::new(Box::new(action))));
}

/// Has each of six threads at place 1 call `action` when it exits.
fn at_exit_of_six_threads(action: impl Fn() + Clone + Sync + 'static) {
    burst(P1, 6, || at_thread_exit(action.clone()));
}

#[test]
fn dropping_a_runtime_joins_its_workers_and_spares() {
    let exited = Arc::new(Counter::default());
    let counter = Arc::clone(&exited);
    run(pool(2, 2).keep_alive(Duration::MAX), |_| {
        at_exit_of_six_threads(move || {
            linger();
            counter.bump();
        });
    });
    assert_eq!(exited.get(), 6);
}

#[cfg_attr(windows, ignore = "the loader lock admits one destructor at a time")]
#[test]
fn dropping_a_runtime_joins_spares_that_are_still_exiting() {
    with_deadline(|| {
        let shared = Arc::new((counters(), Gate::default()));
        let ([exiting, exited], dropping) = &*shared;
        let runtime = pool(2, 1).keep_alive(Duration::ZERO).build().unwrap();
        let theirs = Arc::clone(&shared);
        runtime.run(|| {
            at_exit_of_six_threads(move || {
                let ([exiting, exited], dropping) = &*theirs;
                if !dropping.is_open() {
                    exiting.bump();
                    dropping.wait();
                    linger();
                }
                exited.bump();
            });
            eventually("the spares begin to exit", || exiting.get() == 5);
            // A place forgets its old threads when it starts new ones.
            burst(P1, 2, || ());
        });
        dropping.open();
        drop(runtime);
        assert_eq!(exited.get(), 6);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_dropped_runtime_leaves_no_thread() {
    isolated(|| {
        let before = proc::all_threads().len();
        let builder = pool(3, 2).latency(Duration::from_micros(50));
        for _ in 0..20 {
            drop(builder.clone().build().unwrap());
        }
        run_under(&ALL, builder, |_, _| burst(P1, 6, || ()));
        eventually("all threads exit", || proc::all_threads().len() == before);
    });
}

/// A runtime is borrowed while it runs tasks, so only a destructor can drop it from within.
#[test]
fn a_runtime_may_be_dropped_on_one_of_its_own_threads() {
    with_deadline(|| {
        let runtime = Arc::new(pool(2, 1).keep_alive(Duration::ZERO).build().unwrap());
        let last_owner = Arc::new(Mutex::new(None::<Arc<Runtime>>));
        let handed_over = Arc::new(Gate::default());
        let (sender, dropped_on) = mpsc::channel();
        let on_each_thread = || {
            let (owner, gate, sender) = (last_owner.clone(), handed_over.clone(), sender.clone());
            let name = thread::current().name().unwrap().to_owned();
            at_thread_exit(move || {
                gate.wait();
                let runtime = owner.lock().unwrap().take();
                if let Some(runtime) = runtime {
                    drop(Arc::into_inner(runtime).unwrap());
                    sender.send(name).unwrap();
                }
            });
        };
        runtime.run(|| burst(P1, 3, on_each_thread));
        *last_owner.lock().unwrap() = Some(runtime);
        handed_over.open();
        assert_mentions(&dropped_on.recv().unwrap(), &["finish-p1"]);
    });
}

#[test]
fn many_outside_threads_use_one_runtime_at_once() {
    run_under(&ALL, pool(3, 2).max_threads_per_place(4), |runtime, _| {
        thread::scope(|threads| {
            for caller in 0..16 {
                threads.spawn(move || {
                    for round in 0..20 {
                        let call = || at(P1, || at(P0, || (caller, round, fib(6))));
                        assert_eq!(runtime.run(call), (caller, round, 8));
                    }
                });
            }
        });
    });
}

#[test]
fn runtimes_nest() {
    run(pool(2, 1).detect_blocking(false), |outer| {
        let position = || (here(), places().len());
        at(P1, || {
            let inner = pool(4, 1).build().unwrap();
            inner.run(|| {
                assert_eq!(position(), (P0, 4));
                at(P3, || {
                    assert_eq!(position(), (P3, 4));
                    // Needs a stand-in for the only worker of the outer place 1.
                    assert_eq!(outer.run(|| at(P1, position)), (P1, 2));
                    assert_eq!(position(), (P3, 4));
                });
            });
            drop(inner);
            assert_eq!(position(), (P1, 2));
        });
    });
}

#[test]
fn run_works_from_a_task_of_the_same_runtime() {
    run_under(&ALL, pool(3, 1).detect_blocking(false), |runtime, _| {
        let ended = Counter::default();
        finish(|s| {
            for place in places() {
                let ended = &ended;
                s.async_at(place, move |_| {
                    let seen = runtime.run(|| (here(), fib(8), at(place, here)));
                    assert_eq!((seen, here()), ((P0, 21, place), place));
                    ended.bump();
                });
            }
        });
        assert_eq!(ended.get(), 3);
    });
}

#[test]
fn a_panic_out_of_run_restores_the_callers_runtime() {
    run(pool(2, 1), |_| {
        let inner = pool(3, 1).build().unwrap();
        let result = try_at(P1, || {
            let payload: &str = payload_of(|| inner.run(|| at(P2, || panic!("inner"))));
            (payload, here(), places().len())
        });
        assert_eq!(result.unwrap(), ("inner", P1, 2));
    });
}

#[cfg_attr(windows, ignore = "no thread starts under the loader lock")]
#[test]
fn thread_local_destructors_may_use_runtimes() {
    isolated(|| {
        let (sender, results) = mpsc::channel();
        let shared = Arc::new(pool(2, 1).build().unwrap());
        let register = move || {
            let (shared, sender) = (Arc::clone(&shared), sender.clone());
            at_thread_exit(move || {
                let own = pool(2, 1).build().unwrap();
                let call = || at(P1, || fib(10));
                sender
                    .send([fib(10), shared.run(call), own.run(call)])
                    .unwrap();
            });
        };
        // Destructors run in an order that depends on which thread-local was used first.
        for used_before in [false, true] {
            let register = register.clone();
            let thread = thread::spawn(move || {
                if used_before {
                    fib(5);
                }
                register();
                fib(5);
            });
            thread.join().unwrap();
        }
        run(pool(2, 1), |_| at(P1, register));
        assert_eq!(Vec::from_iter(results.try_iter()), [[55; 3]; 3]);
    });
}

#[test]
fn a_thread_local_may_own_a_runtime() {
    isolated(|| {
        for has_job in [false, true] {
            let (sender, events) = mpsc::channel();
            let owner = thread::spawn(move || {
                let (exits, dropping) = (sender.clone(), Arc::new(Gate::default()));
                let builder = pool(2, 1).on_thread_exit(move |_| exits.send("exit").unwrap());
                let runtime = builder.build().unwrap();
                let gate = Arc::clone(&dropping);
                if has_job {
                    // It needs new threads, once the destructor has begun.
                    drop(runtime.submit(move || {
                        gate.wait();
                        burst(P1, 3, || ());
                        sender.send("job").unwrap();
                    }));
                }
                at_thread_exit(move || {
                    dropping.open();
                    drop(runtime);
                });
            });
            owner.join().unwrap();
            // The channel closes when the last of the runtime's threads lets go of the hook.
            let events = Vec::from_iter(events);
            assert_eq!(events.contains(&"job"), has_job);
            assert!(events.ends_with(&["exit"; 2]), "{events:?}");
        }
    });
}

/// Windows kills the other threads first, and then runs the destructors of the one that exits.
#[test]
fn a_process_may_exit_while_a_thread_local_owns_a_runtime() {
    let program = || {
        let runtime = pool(2, 1).build().unwrap();
        assert_eq!(runtime.run(|| at(P1, here)), P1);
        at_thread_exit(move || {
            drop(runtime);
            print!("dropped");
        });
        process::exit(7);
    };
    // The child's own deadline may be killed with its thread.
    let outcome = with_deadline(move || subprocess(&[], program));
    assert_eq!((outcome.status.code(), &*outcome.stderr), (Some(7), ""));
    // Not every system runs destructors at `exit`.
    if cfg!(all(target_os = "linux", target_env = "gnu")) {
        assert_eq!(outcome.stdout, "dropped");
    }
}

/// Guarantee 7.
#[cfg(target_os = "linux")]
#[test]
fn an_idle_runtime_does_not_wake_up() {
    use async_finish::{Protocol, join};

    isolated(|| {
        let runtime = pool(3, 1)
            .protocol(Protocol::Optimistic)
            .latency(Duration::from_micros(100))
            .keep_alive(Duration::from_millis(10))
            .build()
            .unwrap();
        runtime.run(|| {
            let gate = Gate::default();
            at(P1, || join(|| gate.wait(), || gate.open()));
            burst(P2, 4, || ());
        });
        runtime.kill(P2).unwrap();
        eventually("the spares exit", || runtime.stats().threads == 3);

        let before = proc::sleeping_runtime_threads();
        assert_eq!(before.len(), 5, "workers, monitor and courier: {before:?}");
        thread::sleep(Duration::from_millis(1200));
        assert_eq!(proc::sleeping_runtime_threads(), before);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn four_places_make_progress_on_one_cpu() {
    /// The threads that this one starts inherit the restriction.
    fn keep_to_current_cpu() {
        // SAFETY: a CPU set is plain bits.
        let mut set: libc::cpu_set_t = unsafe { std::mem::zeroed() };
        // SAFETY: `sched_getcpu` has no preconditions.
        let cpu = usize::try_from(unsafe { libc::sched_getcpu() }).unwrap();
        // SAFETY: `CPU_SET` checks its index.
        unsafe { libc::CPU_SET(cpu, &mut set) };
        // SAFETY: the size is that of `set`.
        let status = unsafe { libc::sched_setaffinity(0, size_of_val(&set), &set) };
        assert_eq!(status, 0);
    }

    with_deadline(|| {
        keep_to_current_cpu();
        run_under(&ALL, pool(4, 2), |_, _| {
            let ended = Counter::default();
            finish(|s| {
                for place in places().cycle().take(200) {
                    s.async_at(place, |_| {
                        assert_eq!(at(next_place(), || fib(6)), 8);
                        ended.bump();
                    });
                }
            });
            assert_eq!(ended.get(), 200);
            assert_eq!(at(P3, thread::available_parallelism).unwrap().get(), 1);
        });
    });
}
