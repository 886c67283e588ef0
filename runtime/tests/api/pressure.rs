//! Guarantee 5 from the other side: stand-ins keep a place alive, and keep the user's back-pressure.
//!
//! The sleeps here are the slow resource, and order nothing.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Barrier, Mutex, OnceLock, mpsc};
use std::thread;

use async_finish::{Finish, Scope, at, blocking, finish, join, parallel};

use crate::common::process::subprocess;
use crate::common::sync::{Counter, Gate, Gauge, burst};
use crate::common::*;

type Item<'a> = &'a (dyn Fn() + Sync);
type Shape = fn(usize, Item);

/// The ways to run an item so many times.
const SHAPES: [(&str, Shape); 7] = [
    ("loop", |n, item| parallel(0..n).for_each(|_| item())),
    ("nested loops", |n, item| {
        parallel(0..8).for_each(|_| parallel(0..n / 8).for_each(|_| item()))
    }),
    ("spawns", spawns),
    ("spawns in order", |n, item| {
        finish(|s| (0..n).for_each(|_| s.spawn_fifo(|_| item())))
    }),
    ("remote tasks", |n, item| {
        finish(|s| (0..n).for_each(|_| s.async_at(P1, |_| item())))
    }),
    ("futures", |n, item| {
        finish(|s| {
            let handles = Vec::from_iter((0..n).map(|_| s.future(|_| item())));
            handles
                .into_iter()
                .for_each(|handle| handle.wait().unwrap());
        })
    }),
    ("joins", joins),
];

fn spawns(n: usize, item: Item) {
    finish(|s| (0..n).for_each(|_| s.spawn(|_| item())));
}

fn joins(n: usize, item: Item) {
    match n {
        1 => item(),
        _ => _ = join(|| joins(n / 2, item), || joins(n - n / 2, item)),
    }
}

#[track_caller]
fn assert_at_most(gauge: &Gauge, most: usize) {
    assert!(gauge.peak() <= most, "{} at once", gauge.peak());
}

#[cfg_attr(not(target_os = "linux"), ignore = "only Linux shows who sleeps")]
#[test]
fn slow_requests_draw_twice_the_workers_in_every_shape() {
    for (name, shape) in SHAPES {
        println!("{name}");
        run(pool(2, 4), move |_| {
            let requests = Gauge::default();
            shape(160, &|| requests.inside(|| nap(40)));
            assert_at_most(&requests, 14);
            assert!(requests.peak() > 4, "no thread was stood in for");
        });
    }
}

#[test]
fn a_long_loop_of_short_sleeps_is_not_taken_for_a_deadlock() {
    run(pool(1, 4), |_| {
        let requests = Gauge::default();
        parallel(0..16_000).for_each(|_| requests.inside(|| nap(1)));
        assert_at_most(&requests, 12);
    });
}

#[test]
fn a_hot_mutex_draws_no_crowd() {
    run(pool(1, 4), |_| {
        let (lock, items) = (Mutex::new(()), Gauge::default());
        let item = || {
            spin(200);
            let _held = lock.lock().unwrap();
            spin(2000);
        };
        parallel(0..500).for_each(|_| items.inside(item));
        assert_at_most(&items, 16);
    });
}

#[test]
fn a_bounded_channel_holds_producers_back() {
    run(pool(1, 4), |_| {
        let ((sender, receiver), producers) = (mpsc::sync_channel(4), Gauge::default());
        thread::scope(|threads| {
            threads.spawn(|| receiver.into_iter().for_each(|()| nap(3)));
            parallel(0..500).for_each(|_| producers.inside(|| sender.send(()).unwrap()));
            drop(sender);
        });
        assert_at_most(&producers, 16);
    });
}

#[cfg_attr(not(target_os = "linux"), ignore = "only Linux shows who sleeps")]
#[test]
fn a_start_up_that_computes_at_one_place_draws_no_crowd_at_any() {
    run(pool(2, 2), |_| {
        let (model, items) = (OnceLock::new(), Gauge::default());
        let item = || _ = model.get_or_init(|| spin(1_500_000));
        parallel(0..1000)
            .across_places()
            .for_each(|_| items.inside(item));
        assert_at_most(&items, 16);
    });
}

#[test]
fn a_pause_draws_threads_slowly_and_they_retire_after_it() {
    run(pool(1, 4), |runtime| {
        let (resumed, started) = (Gate::default(), Counter::default());
        let (all, late) = (Gauge::default(), Gauge::default());
        let item = || {
            started.bump();
            resumed.wait();
            match started.get() > 300 {
                true => late.inside(|| nap(20)),
                false => nap(20),
            }
        };
        thread::scope(|threads| {
            threads.spawn(|| runtime.run(|| parallel(0..600).for_each(|_| all.inside(item))));
            eventually("the place grows", || all.peak() >= 40);
            resumed.open();
        });
        assert_at_most(&all, 128);
        assert_at_most(&late, 16);
    });
}

#[test]
fn a_task_that_stays_blocked_draws_no_crowd_to_a_slow_loop() {
    run(pool(1, 4), |_| {
        let (ended, requests) = (Gate::default(), Gauge::default());
        finish(|s| {
            s.spawn(|_| ended.wait());
            parallel(0..800).for_each(|_| requests.inside(|| nap(50)));
            ended.open();
        });
        assert_at_most(&requests, 12);
    });
}

#[cfg_attr(not(target_os = "linux"), ignore = "only Linux shows who sleeps")]
#[test]
fn eager_stand_ins_replace_every_blocked_thread() {
    run(pool(1, 4).eager_stand_ins(true), |_| {
        let requests = Gauge::default();
        // The requests keep ending, so a ration would not come near this.
        parallel(0..4000)
            .for_each(|_| requests.inside(|| nap(100 * u64::from(requests.peak() < 60))));
        assert!(requests.peak() >= 60, "{} at once", requests.peak());
    });
}

#[test]
fn an_undeclared_barrier_meets_in_every_shape() {
    for (name, shape) in SHAPES
        .into_iter()
        .filter(|(name, _)| !name.contains("loop"))
    {
        println!("{name}");
        run(pool(2, 2), move |_| {
            let barrier = Barrier::new(16);
            shape(16, &|| _ = barrier.wait());
        });
    }
}

#[test]
fn a_barrier_meets_whatever_its_members_do_between_polls() {
    let between: [fn(&Scope); 3] = [|_| (), |s| s.spawn(|_| ()), |_| _ = join(|| (), || ())];
    for between in between {
        run(pool(1, 2), move |_| {
            let arrived = Counter::default();
            let member = |s: &Scope| {
                arrived.bump();
                while arrived.get() < 8 {
                    nap(10);
                    between(s);
                }
            };
            finish(|s| (0..8).for_each(|_| s.spawn(member)));
        });
    }
}

#[test]
fn a_barrier_meets_beside_steady_work() {
    fn steady<'s>(s: &Scope<'s>, met: &'s AtomicBool, work: fn()) {
        work();
        if !met.load(SeqCst) {
            s.spawn(move |s| steady(s, met, work));
        }
    }
    let kinds: [(usize, fn()); 2] = [(1, || spin(500)), (8, || nap(10))];
    for (chains, work) in kinds {
        run(pool(1, 2), move |_| {
            let (barrier, met) = (Barrier::new(12), AtomicBool::new(false));
            finish(|s| {
                for _ in 0..12 {
                    s.spawn(|_| {
                        barrier.wait();
                        met.store(true, SeqCst);
                    });
                }
                (0..chains).for_each(|_| s.spawn(|s| steady(s, &met, work)));
            });
        });
    }
}

/// Beside work that moves, rationed threads would not bring 500 members together by the deadline.
#[test]
fn declared_blocking_is_stood_in_for_at_a_place_that_is_held_back() {
    run(pool(2, 1).stack_size(256 << 10), |_| {
        let (stuck, released) = (Counter::default(), Gate::default());
        finish(|s| {
            for _ in 0..6 {
                s.async_at(P1, |_| {
                    stuck.bump();
                    released.wait();
                });
            }
            blocking(|| eventually("the tasks block", || stuck.get() == 6));
            s.spawn(|_| {
                while !released.is_open() {
                    parallel(0..4).for_each(|_| nap(20));
                }
            });
            burst(P1, 500, || ());
            released.open();
        });
    });
}

#[test]
fn a_lock_holder_gets_the_task_that_comes_back_to_it() {
    run(pool(2, 2), |_| {
        let (lock, items) = (Mutex::new(()), Gauge::default());
        let there_and_back = || {
            let _held = lock.lock().unwrap();
            at(P1, || {
                nap(20);
                at(P0, || ())
            });
        };
        parallel(0..50).for_each(|_| items.inside(there_and_back));
        assert_at_most(&items, 8);
    });
}

#[test]
fn limits_inside_a_loop_draw_threads_for_their_own_items_alone() {
    run(pool(1, 2), |_| {
        let outer = Gauge::default();
        let item = || {
            let barrier = Barrier::new(5);
            parallel(0..5).limit(5).for_each(|_| _ = barrier.wait());
        };
        parallel(0..60).for_each(|_| outer.inside(item));
        assert_at_most(&outer, 12);
    });
}

#[test]
fn a_caller_without_the_stack_draws_no_thread_beyond_the_cap() {
    let builder = pool(1, 1).max_threads_per_place(2).stack_size(64 << 20);
    run(builder, |_| {
        let tasks = Gauge::default();
        spawns(40, &|| tasks.inside(|| blocking(|| nap(10))));
        // One more works in the caller's stead.
        assert_at_most(&tasks, 3);
    });
}

#[test]
fn a_caller_without_the_stack_may_hold_a_lock_that_fills_the_cap() {
    let builder = pool(1, 1).max_threads_per_place(2).stack_size(64 << 20);
    run(builder, |_| {
        let (lock, started) = (Mutex::new(()), Counter::default());
        finish(|s| {
            let _held = lock.lock().unwrap();
            (0..9).for_each(|_| s.spawn(|_| drop((started.bump(), blocking(|| lock.lock())))));
            blocking(|| eventually("the cap is filled", || started.get() == 2));
            assert_eq!(fib(10), 55);
        });
    });
}

#[test]
fn a_full_cap_is_quiet_while_items_end() {
    let outcome = subprocess(&[], || {
        run(pool(2, 2).max_threads_per_place(2), |_| {
            at(P1, || {
                parallel(0..400).for_each(|_| nap(5));
                parallel(0..400).limit(8).for_each(|_| nap(5));
                let limited = Finish::new().limit(8);
                limited
                    .run(|s| (0..400).for_each(|_| s.spawn(|_| nap(5))))
                    .unwrap();
            })
        });
    });
    assert_eq!(outcome.success().stderr, "");
}
