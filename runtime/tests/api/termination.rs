//! Guarantees 1 and 2: a finish outlasts its tasks and their captures, and each task runs once.

use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use async_finish::{Place, Protocol, Scope, at, blocking, finish, here, join, places, try_finish};

use crate::common::sync::{Counter, Gate, OnDrop, burst, counters, gates};
use crate::common::*;

/// The program at the head of Hamouda's Executor module.
#[test]
fn executor_sample_skips_only_the_statement_after_its_error() {
    run_under(&ALL, pool(4, 2), |_, protocol| {
        let ran = counters::<5>();
        let expr = |statement: usize, place| {
            assert_eq!(here(), place);
            ran[statement].bump();
        };
        let error = || panic!("error");
        let result = try_finish(|s| {
            expr(0, P0);
            s.async_at(P1, |s| {
                expr(1, P1);
                s.async_at(P2, |_| {
                    expr(2, P2);
                    error();
                    expr(3, P2);
                });
            });
            s.async_at(P3, |_| expr(4, P3));
        });

        let expected = match protocol {
            // SPMD forbids the spawn from place 1 to place 2.
            Protocol::Spmd => ([1, 1, 0, 0, 1], vec![violated(P1)]),
            _ => ([1, 1, 1, 0, 1], vec![panicked(P2, "error")]),
        };
        assert_eq!((ran.map(|runs| runs.get()), failures(result)), expected);
    });
}

#[test]
fn finish_waits_for_a_task_whose_ancestors_have_ended() {
    fn hop<'s>(s: &Scope<'s>, hops: usize, arrived: &'s mut bool) {
        if hops == 0 {
            linger();
            *arrived = true;
        } else {
            s.spawn(move |s| s.async_at(next_place(), move |s| hop(s, hops - 1, arrived)));
        }
    }
    run_under(&UNCONFINED, pool(3, 2), |_, _| {
        for hops in [1, 2, 3, 50] {
            let mut arrived = false;
            finish(|s| hop(s, hops, &mut arrived));
            assert!(arrived, "after {hops} hops");
        }
    });
}

#[test]
fn captures_are_dropped_before_finish_returns() {
    run_under(&ALL, pool(2, 2), |_, _| {
        for place in places() {
            for fails in [false, true] {
                let (started, dropped) = (&Gate::default(), Counter::default());
                let capture = OnDrop::new(|| {
                    linger();
                    dropped.bump();
                });
                let result = try_finish(|s| {
                    s.async_at(place, move |_| {
                        let _borrowed = &capture;
                        started.open();
                        assert!(!fails);
                    });
                    // Leaves the task to another thread.
                    started.wait();
                });
                assert_eq!((result.is_err(), dropped.get()), (fails, 1));
            }
        }
    });
}

#[test]
fn a_panicking_body_waits_for_its_tasks() {
    run_under(&ALL, pool(3, 2), |_, _| {
        let (unwinding, ended) = (Gate::default(), Counter::default());
        let payload: &str = payload_of(|| {
            finish(|s| {
                for place in places() {
                    s.async_at(place, |_| {
                        unwinding.wait();
                        linger();
                        ended.bump();
                    });
                }
                let _signal = OnDrop::new(|| unwinding.open());
                panic!("body");
            })
        });
        assert_eq!((payload, ended.get()), ("body", 3));
    });
}

#[test]
fn a_panicking_join_waits_for_its_stolen_half() {
    run(pool(1, 2), |_| {
        let [stolen, ended] = gates();
        let first = || {
            stolen.wait();
            panic!("first half");
        };
        let second = || {
            stolen.open();
            linger();
            ended.open();
        };
        assert_eq!(payload_of::<&str, _>(|| join(first, second)), "first half");
        assert!(ended.is_open());
    });
}

#[test]
fn every_task_runs_once_at_its_place() {
    run_under(&ALL, pool(4, 2), |_, _| {
        let runs = Vec::from_iter((0..8_000).map(|_| AtomicUsize::new(0)));
        finish(|s| {
            for (place, runs) in places().cycle().zip(runs.chunks(8)) {
                s.async_at(place, move |s| {
                    for runs in runs {
                        s.spawn(move |_| {
                            assert_eq!(here(), place);
                            runs.fetch_add(1, Relaxed);
                        });
                    }
                });
            }
        });
        assert_eq!(runs.iter().position(|runs| runs.load(Relaxed) != 1), None);
    });
}

#[test]
fn idle_places_steal_nothing_from_a_busy_one() {
    run(pool(3, 1).detect_blocking(false), |_| {
        at(P1, || {
            let owner = thread::current().id();
            finish(|s| {
                for _ in 0..100 {
                    s.spawn(move |_| assert_eq!(thread::current().id(), owner));
                }
                linger();
            });
        });
    });
}

#[test]
fn threads_are_named_after_their_place() {
    run(pool(3, 1), |_| {
        for place in [P1, P2] {
            burst(place, 3, || {
                let name = thread::current().name().unwrap().to_owned();
                let worker = name.strip_prefix(&format!("finish-p{}-w", place.index()));
                assert!(matches!(worker, Some("0" | "1" | "2")), "{name}");
            });
        }
    });
}

#[test]
fn the_caller_runs_the_body_and_its_own_tasks() {
    run(pool(1, 1).detect_blocking(false), |_| {
        let caller = thread::current().id();
        let not_send = Rc::new(7);
        let value = finish(|s| {
            assert_eq!(thread::current().id(), caller);
            s.spawn(|_| assert_eq!(thread::current().id(), caller));
            Rc::clone(&not_send)
        });
        assert_eq!(*value, 7);
    });
}

#[test]
fn tasks_borrow_from_frames_at_any_place() {
    run_under(&ALL, pool(4, 1), |_, _| {
        let weights = [1, 10, 100, 1000];
        let products = at(P2, || {
            let mut products = [0; 4];
            finish(|s| {
                for (place, product) in places().zip(&mut products) {
                    s.async_at(place, |_| {
                        *product = weights[here().index()] * here().index()
                    });
                }
            });
            products
        });
        assert_eq!(products, [0, 10, 200, 3000]);
    });
}

#[test]
fn nested_finishes_and_joins_compute_their_results() {
    fn sum(values: &[u64]) -> u64 {
        let (left, right) = values.split_at(values.len() / 2);
        if left.is_empty() {
            return right[0];
        }
        let (a, b) = join(|| sum(left), || sum(right));
        a + b
    }
    for workers in [1, 2, 5] {
        run(pool(1, workers), |_| {
            assert_eq!(fib(21), 10_946);
            assert_eq!(sum(&Vec::from_iter(1..=20_000)), 200_010_000);
            assert_eq!(join(|| "first", || 2), ("first", 2));
        });
    }
}

#[test]
fn a_task_on_an_outer_scope_belongs_to_the_outer_finish() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let (inner_ended, ended) = (Gate::default(), Counter::default());
        finish(|outer| {
            finish(|_| {
                for place in places() {
                    outer.async_at(place, |_| {
                        inner_ended.wait();
                        linger();
                        ended.bump();
                    });
                }
            });
            inner_ended.open();
        });
        assert_eq!(ended.get(), 2);
    });
}

#[test]
fn code_inside_blocking_may_spawn_and_wait() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let mut seen = [None; 4];
        let [local, remote, nested, called] = &mut seen;
        at(P1, || {
            finish(|s| {
                blocking(|| {
                    s.spawn(|_| *local = Some(here()));
                    s.async_at(P2, |_| *remote = Some(here()));
                    finish(|s| s.spawn(|_| *nested = Some(blocking(here))));
                    *called = Some(at(P0, here));
                })
            })
        });
        assert_eq!(seen, [P1, P2, P1, P0].map(Some));
    });
}

#[test]
fn places_are_listed_in_order() {
    run(pool(4, 1), |_| {
        assert_eq!(here(), P0);
        assert_eq!(at(P3, || places().collect::<Vec<_>>()), [P0, P1, P2, P3]);
        assert!(!places().any(Place::is_dead));
    });
}
