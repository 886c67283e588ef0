//! Limits, early exit and loops.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use async_finish::check::internals::{Bound, as_clean_up, end_race, explore, set_up, start_race};
use async_finish::{
    FailureKind, Finish, Protocol, at, blocking, finish, is_cancelled, join, kill, parallel, try_at,
};
use loom::cell::Cell;

use super::props::{
    Gate, HOME, Mark, P1, capped, failures, many_places, one_place, panic_quietly, run,
};

/// Plain memory for the tasks under a limit of one. Two at once would be a race.
#[derive(Default)]
struct Exclusive(Cell<u32>);

// SAFETY: a model's threads take turns on one real thread, and loom fails it on a data race.
unsafe impl Sync for Exclusive {}

impl Exclusive {
    fn bump(&self) {
        self.0.set(self.0.get() + 1);
    }
}

/// The body's second spawn waits for the first task to start, which may be just as it parks.
#[test]
fn a_spawn_waits_against_a_start() {
    for workers in [1, 2] {
        explore(Bound::tiers(2, 3), move || {
            run(one_place(workers), |_| {
                let ran = Exclusive::default();
                let result = Finish::new()
                    .limit(1)
                    .run(|s| (0..2).for_each(|_| s.spawn(|_| ran.bump())));
                assert_eq!((failures(result), ran.0.get()), (vec![], 2));
            })
        });
    }
}

/// The body has the only thread that the cap allows, so its tasks need a deputy.
#[test]
fn a_spawn_waits_at_the_cap() {
    explore(Bound::tiers(2, 3), || {
        run(capped(2, 1), |_| {
            let ran = Exclusive::default();
            set_up();
            let result = at(P1, || {
                blocking(start_race);
                let result = Finish::new()
                    .limit(1)
                    .run(|s| (0..2).for_each(|_| s.spawn(|_| ran.bump())));
                end_race();
                result
            });
            assert_eq!((failures(result), ran.0.get()), (vec![], 2));
        })
    });
}

/// A task arrives at one place as the only permit comes free at another.
fn an_arrival_against_a_release(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let ran = Exclusive::default();
            let result = Finish::new().limit(1).run(|s| {
                s.spawn(|s| {
                    s.async_at(P1, |_| ran.bump());
                    ran.bump();
                })
            });
            assert_eq!((failures(result), ran.0.get()), (vec![], 2));
        })
    });
}

test_under!(an_arrival_against_a_release {
    default: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});

/// The future is on its way, or in its line already, when its waiter lends it the only permit.
#[test]
fn a_loan_against_an_arrival() {
    explore(Bound::tiers(3, 4), || {
        run(many_places(2, Protocol::Default), |_| {
            let mark = Mark::default();
            set_up();
            let result = Finish::new().limit(1).run(|s| {
                s.spawn(|s| {
                    start_race();
                    s.future_at(P1, mark.task()).wait().unwrap();
                    assert!(mark.ran());
                    end_race();
                })
            });
            assert_eq!(failures(result), []);
        })
    });
}

/// The task is on its way, or in its line, when its place dies. It is dropped all the same.
#[test]
fn a_death_against_a_line() {
    explore(Bound::tiers(3, 4), || {
        run(many_places(2, Protocol::Optimistic), |_| {
            let mark = Mark::default();
            set_up();
            let result = Finish::new().limit(1).run(|s| {
                s.spawn(|s| {
                    start_race();
                    s.async_at(P1, mark.task());
                    kill(P1).unwrap();
                    end_race();
                })
            });
            assert!(!mark.ran());
            assert_eq!(failures(result), [(FailureKind::DeadPlace, P1)]);
        })
    });
}

/// A task that has seen the failure spawns none that runs.
#[test]
fn a_failure_against_a_spawn() {
    let saw_it = explore(Bound::tiers(1, 2), || {
        run(one_place(2), |_| {
            let (go, mark) = (Gate::new(), Mark::default());
            let mut saw_it = false;
            set_up();
            let result = Finish::new().fail_fast().run(|s| {
                s.spawn(|_| {
                    go.wait();
                    panic_quietly();
                });
                start_race();
                go.open();
                saw_it = is_cancelled();
                s.spawn(mark.task());
            });
            assert_eq!(failures(result), [(FailureKind::Panic, HOME)]);
            assert!(!(mark.ran() && saw_it));
            saw_it
        })
    });
    assert_eq!(saw_it, [false, true]);
}

/// Two halves of a loop end at once, and just one of them combines the results.
#[test]
fn two_halves_meet() {
    explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let combined = AtomicUsize::new(0);
            let concat = |a: String, b: String| {
                combined.fetch_add(1, Relaxed);
                a + &b
            };
            let digits = parallel(0..2).map_reduce(|n| n.to_string(), concat);
            assert_eq!(
                (digits.unwrap(), combined.into_inner()),
                ("01".to_owned(), 1)
            );
        })
    });
}

/// A thief takes `b` as the place dies under a destructor's join, which must return all the same.
#[test]
fn a_death_against_a_clean_up() {
    explore(Bound::tiers(2, 3), || {
        run(
            many_places(2, Protocol::Optimistic).workers_per_place(2),
            |_| {
                let mark = Mark::default();
                set_up();
                let clean_up = || {
                    finish(|s| {
                        as_clean_up(s, || {
                            let pen = mark.pen();
                            start_race();
                            join(
                                || kill(P1).unwrap(),
                                move || join(|| (), move || pen.write()),
                            );
                            end_race();
                            assert!(mark.ran());
                        })
                    })
                };
                assert_eq!(
                    failures(try_at(P1, clean_up)),
                    [(FailureKind::DeadPlace, P1)]
                );
                assert!(mark.ran());
            },
        )
    });
}

/// The later item matches as the earlier one starts, and the earlier match wins all the same.
#[test]
fn a_stop_against_an_earlier_item() {
    explore(Bound::tiers(1, 2), || {
        run(one_place(2), |_| {
            let is_match = |&n: &u32| n == 1 || !is_cancelled();
            assert_eq!(parallel(0..2).find_first(is_match), Some(0));
        })
    });
}

/// The later item registers as the earlier one stops the loop. It is skipped, or it hears.
#[test]
fn a_stop_against_a_later_item() {
    let ran = explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let ran = AtomicUsize::new(0);
            let is_match = |&n: &u32| {
                ran.fetch_add(1, Relaxed);
                while n == 1 && !is_cancelled() {
                    loom::thread::yield_now();
                }
                true
            };
            assert_eq!(parallel(0..2).find_first(is_match), Some(0));
            ran.into_inner()
        })
    });
    assert_eq!(ran, [1, 2]);
}
