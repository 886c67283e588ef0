//! Futures that wait for each other: who runs them, in what order, and what the cap does to that.

use std::sync::{Mutex, mpsc};
use std::time::Duration;
use std::{env, thread};

use async_finish::{Place, Runtime, Scope, TaskHandle, at, blocking, finish, here, join, places};

use crate::common::process::{stderr_so_far, subprocess};
use crate::common::sync::{Gate, Gauge, gates};
use crate::common::*;
use crate::single_file;

/// Two futures per call, all under one finish. The order of the waits varies with `n`.
fn fib_of_futures(s: &Scope<'_>, n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let mut halves = [1, 2].map(|less| s.future(move |s| fib_of_futures(s, n - less)));
    halves.rotate_left(n as usize % 2);
    halves.map(|half| half.wait().unwrap()).iter().sum()
}

fn value_of<T>(handle: TaskHandle<T>) -> T {
    handle.wait().unwrap()
}

/// Spawns futures that each add one to the value of the one before, which they get by `wait`.
/// Those that `route` gives no place are spawned with `future`.
fn pipeline(
    length: usize,
    route: fn(usize) -> Option<Place>,
    wait: fn(TaskHandle<usize>) -> usize,
) {
    let last = finish(|s| {
        let stage = |before: Option<_>, index| {
            let task = move |_: &Scope| before.map_or(0, wait) + 1;
            Some(match route(index) {
                Some(place) => s.future_at(place, task),
                None => s.future(task),
            })
        };
        (0..length).fold(None, stage).unwrap()
    });
    assert_eq!(value_of(last), length);
}

#[test]
fn one_thread_can_wait_for_its_futures_in_any_order() {
    let builder = single_file(2).max_threads_per_place(1);
    run_under(&ALL, builder, |runtime, _| {
        const COUNT: usize = 401;
        at(P1, || {
            assert_eq!(finish(|s| fib_of_futures(s, 16)), 987);
            for stride in [1, COUNT - 1, 97] {
                finish(|s| {
                    let mut handles =
                        Vec::from_iter((0..COUNT).map(|i| Some(s.future(move |_| i))));
                    for i in (0..COUNT).map(|i| i * stride % COUNT) {
                        assert_eq!(handles[i].take().unwrap().wait().unwrap(), i);
                    }
                });
            }
        });
        assert_eq!(runtime.stats().threads, 2);
    });
}

#[test]
fn a_tree_of_futures_ends_at_any_cap() {
    for (workers, cap) in [(1, 1), (2, 2), (3, 4), (4, 512)] {
        let builder = pool(2, workers).max_threads_per_place(cap);
        run_under(&ALL, builder, |runtime, _| {
            for place in places() {
                assert_eq!(at(place, || finish(|s| fib_of_futures(s, 17))), 1597);
            }
            assert!(runtime.stats().threads < 200, "{:?}", runtime.stats());
        });
    }
}

#[test]
fn futures_and_finishes_nest_in_each_other() {
    fn mixed(n: u32) -> u64 {
        if n < 2 {
            return n.into();
        }
        finish(|s| {
            let a = s.future(move |_| mixed(n - 1));
            let b = s.future(move |s| fib_of_futures(s, n.min(6) - 2));
            let c = if n > 6 { mixed(n - 2) - 3 } else { 0 };
            c + a.wait().unwrap() + b.wait().unwrap()
        })
    }
    for workers in [1, 3] {
        run_under(&ALL, pool(2, workers), |_, _| {
            assert_eq!(at(P1, || mixed(15)), 610);
        });
    }
}

#[test]
fn a_chain_deeper_than_a_stack_moves_on_to_other_threads() {
    fn descend(s: &Scope<'_>, depth: u32) -> u32 {
        match depth {
            0 => 0,
            _ => s.future(move |s| descend(s, depth - 1)).wait().unwrap() + 1,
        }
    }
    for cap in [1, 512] {
        let builder = pool(2, 1).stack_size(1 << 20).max_threads_per_place(cap);
        run_under(&ALL, builder, |_, _| {
            assert_eq!(at(P1, || finish(|s| descend(s, 5000))), 5000);
        });
    }
}

#[test]
fn each_future_of_a_pipeline_waits_for_the_one_before() {
    run_under(&ALL, pool(2, 2), |_, _| {
        pipeline(2000, |_| None, value_of);
        pipeline(2000, |_| Some(P0), value_of);
        pipeline(2000, |_| Some(P1), value_of);
    });
}

#[test]
fn a_pipeline_ends_at_any_cap_in_whatever_order_it_starts() {
    for (workers, cap) in [(1, 1), (2, 2), (2, 8)] {
        let builder = pool(2, workers).max_threads_per_place(cap);
        run_under(&ALL, builder.stack_size(512 << 10), |_, _| {
            pipeline(1000, |_| None, value_of);
            at(P1, || pipeline(1000, |_| None, value_of));
        });
    }
}

#[test]
fn a_pipeline_between_places_ends_at_any_cap() {
    for (workers, cap) in [(1, 1), (2, 2), (2, 8)] {
        let builder = pool(3, workers).max_threads_per_place(cap);
        run_under(&ALL, builder, |_, _| {
            let round_the_places = |stage| Some(Place::new(stage % 3));
            pipeline(300, round_the_places, value_of);
            at(P1, || pipeline(300, round_the_places, value_of));
        });
    }
}

#[test]
fn futures_spawned_at_a_place_start_in_order() {
    run_under(&ALL, pool(2, 1).max_threads_per_place(1), |_, _| {
        for spawner in places() {
            let started = &Mutex::new(Vec::new());
            at(spawner, || {
                finish(|s| {
                    for index in 0..200 {
                        drop(s.future_at(P1, move |_| started.lock().unwrap().push(index)));
                    }
                })
            });
            assert!(started.lock().unwrap().iter().copied().eq(0..200));
        }
    });
}

#[test]
fn a_stage_can_come_back_to_a_place_that_is_full_of_later_stages() {
    run_under(&ALL, pool(2, 1).max_threads_per_place(3), |_, _| {
        let wait_and_travel = |before| {
            let value = value_of(before);
            at(P0, || at(P1, || value))
        };
        pipeline(50, |_| Some(P1), wait_and_travel);
        pipeline(
            50,
            |_| Some(P1),
            |before| {
                let value = finish(|_| value_of(before));
                at(P0, || at(P1, || value))
            },
        );
    });
}

#[test]
fn a_waiter_runs_its_task_wherever_at_its_place_that_is_queued() {
    let builder = single_file(2).max_threads_per_place(1);
    run_under(&ALL, builder, |runtime, _| {
        // In the inbox, behind its waiter.
        let (sender, receiver) = mpsc::channel();
        finish(|s| {
            s.async_at(P1, move |_| value_of(receiver.recv().unwrap()));
            sender.send(s.future_at(P1, |_| ())).unwrap();
        });
        at(P1, || {
            // Beneath the task of an inner finish.
            pipeline(100, |_| None, |before| join(|| value_of(before), || ()).0);
            // Spawned on an outer scope, with a child that the inner finish must not run.
            let inner_ended = Gate::default();
            finish(|outer| {
                finish(|inner| {
                    inner.spawn(|_| ());
                    value_of(outer.future(|s| s.spawn(|_| assert!(inner_ended.is_open()))));
                });
                inner_ended.open();
            });
        });
        assert_eq!(runtime.stats().threads, 2);
    });
}

#[test]
fn a_waiter_takes_its_task_from_the_queue_of_a_busy_thread() {
    run_under(&ALL, pool(1, 2).detect_blocking(false), |_, _| {
        let (sender, receiver) = mpsc::channel();
        let [started, ended] = &gates();
        finish(|s| {
            s.spawn(move |_| {
                started.open();
                let runner = value_of(receiver.recv().unwrap());
                ended.open();
                assert_eq!(thread::current().id(), runner);
            });
            started.wait();
            sender.send(s.future(|_| thread::current().id())).unwrap();
            ended.wait();
        });
    });
}

/// The future is sent when the waiter's place is full, and takes longer than a poll to arrive.
#[test]
fn a_waiter_runs_a_task_that_was_still_on_its_way() {
    let builder = pool(2, 1).latency(Duration::from_millis(20));
    run_under(&ALL, builder.max_threads_per_place(1), |_, _| {
        let (sender, receiver) = mpsc::channel();
        let started = &Gate::default();
        finish(|s| {
            s.async_at(P1, move |_| {
                started.open();
                assert_eq!(value_of(receiver.recv().unwrap()), P1);
            });
            started.wait();
            sender.send(s.future_at(P1, |_| here())).unwrap();
        });
    });
}

#[test]
fn waits_for_another_place_fill_the_cap_without_passing_it_and_are_reported() {
    fn program(_: &Runtime) {
        let (gauge, released) = (&Gauge::default(), &Gate::default());
        finish(|s| {
            for _ in 0..20 {
                let producer = s.future_at(P2, |_| released.wait());
                s.async_at(P1, |_| gauge.inside(|| value_of(producer)));
            }
            eventually("a warning", || stderr_so_far().contains("place 1"));
            released.open();
        });
        assert_eq!(gauge.peak(), 4);
    }
    for monitor in ["true", "false"] {
        let outcome = subprocess(&[("MONITOR", monitor)], || {
            let monitor = env::var("MONITOR").unwrap().parse().unwrap();
            let builder = pool(3, 1).max_threads_per_place(4);
            run(builder.detect_blocking(monitor), program);
        });
        let parts = ["all 4 threads of place 1", "max_threads_per_place"];
        assert_mentions(&outcome.success().stderr, &parts);
    }
}

/// Place 1 is full of waits that would never be reported by themselves.
#[test]
fn a_place_that_holds_up_another_places_wait_is_reported() {
    let outcome = subprocess(&[], || {
        run(pool(3, 1).max_threads_per_place(1), |_| {
            let released = &Gate::default();
            finish(|s| {
                s.async_at(P1, |_| at(P0, || blocking(|| released.wait())));
                let held_up = s.future_at(P1, |_| ());
                s.async_at(P2, |_| value_of(held_up));
                blocking(|| eventually("a warning", || stderr_so_far().contains("place 1")));
                released.open();
            });
        });
    });
    assert_eq!(outcome.success().stderr.lines().count(), 1);
}

#[test]
fn consumers_in_an_inner_finish_pass_the_cap_by_one_thread_at_most() {
    for producers_place in [P1, P2] {
        run(single_file(4).max_threads_per_place(4), move |_| {
            let (gauge, released) = (&Gauge::default(), &Gate::default());
            finish(|s| {
                let produce = |_: &Scope| at(P3, || blocking(|| released.wait()));
                let producers =
                    Vec::from_iter((0..50).map(|_| s.future_at(producers_place, produce)));
                finish(|s| {
                    for producer in producers {
                        s.async_at(P1, |_| gauge.inside(|| value_of(producer)));
                    }
                    blocking(|| eventually("a consumer starts", || gauge.peak() > 0));
                    (0..5).for_each(|_| linger());
                    released.open();
                });
            });
            assert!(gauge.peak() <= 5, "{} at once", gauge.peak());
        });
    }
}
