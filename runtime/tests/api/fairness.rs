//! A place that keeps spawning locally starves nobody. It stops only when the other has run.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{hint, thread};

use async_finish::{Builder, Scope, at, blocking, finish, here, join};

use crate::common::sync::{Counter, Gate, gates};
use crate::common::*;

/// Keeps the calling worker busy with local tasks until the flag is set.
type Hog = for<'s> fn(&Scope<'s>, &'s AtomicBool);

fn relay<'s>(s: &Scope<'s>, stop: &'s AtomicBool) {
    if !stop.load(Relaxed) {
        s.spawn(move |s| relay(s, stop));
    }
}

fn relay_through_the_inbox<'s>(s: &Scope<'s>, stop: &'s AtomicBool) {
    if !stop.load(Relaxed) {
        finish(|_| s.spawn(move |s| relay_through_the_inbox(s, stop)));
    }
}

const HOGS: [Hog; 8] = [
    relay,
    relay_through_the_inbox,
    |_, stop| finish(|s| relay(s, stop)),
    |_, stop| {
        while !stop.load(Relaxed) {
            fib(5);
        }
    },
    |_, stop| while !join(|| (), || stop.load(Relaxed)).1 {},
    |_, stop| finish(|s| while !s.future_at(here(), |_| stop.load(Relaxed)).wait().unwrap() {}),
    |_, stop| {
        while !stop.load(Relaxed) {
            finish(|s| drop(s.future_at(here(), |_| ())));
        }
    },
    |_, stop| {
        finish(|outer| {
            finish(|_| {
                while !stop.load(Relaxed) {
                    outer.spawn(|_| ());
                }
            })
        })
    },
];

/// Detection is off, so that fairness owes nothing to a busy thread being taken for blocked.
fn builder() -> Builder {
    pool(2, 1).detect_blocking(false)
}

#[test]
fn a_place_that_keeps_spawning_elsewhere_starves_nobody() {
    run(pool(3, 1).detect_blocking(false), |_| {
        let (hogging, stop) = (Gate::default(), AtomicBool::new(false));
        finish(|s| {
            s.async_at(P1, |s| {
                hogging.open();
                while !stop.load(Relaxed) {
                    s.async_at(P2, |_| ());
                }
            });
            hogging.wait();
            at(P1, || stop.store(true, Relaxed));
        });
    });
}

#[test]
fn a_task_from_another_place_is_not_starved() {
    for hog in HOGS {
        run(builder(), move |_| {
            let (hogging, stop) = (Gate::default(), AtomicBool::new(false));
            finish(|s| {
                s.async_at(P1, |s| {
                    hogging.open();
                    hog(s, &stop);
                });
                hogging.wait();
                at(P1, || stop.store(true, Relaxed));
            });
        });
    }
}

/// Holds the only worker of place 1 until `send` is done, so that those tasks arrive together.
fn together<'s>(s: &Scope<'s>, [holding, sent]: &'s [Gate; 2], send: impl FnOnce()) {
    s.async_at(P1, |_| {
        holding.open();
        sent.wait();
    });
    holding.wait();
    send();
    sent.open();
}

#[test]
fn a_task_is_not_starved_by_one_that_arrived_with_it() {
    for hog in HOGS {
        run(builder(), move |_| {
            let (gates, stop) = (gates(), AtomicBool::new(false));
            finish(|s| {
                together(s, &gates, || {
                    s.async_at(P1, |s| hog(s, &stop));
                    s.async_at(P1, |_| stop.store(true, Relaxed));
                    s.async_at(P1, |s| hog(s, &stop));
                });
            });
        });
    }
}

#[test]
fn a_task_that_arrived_with_one_that_blocks_is_not_starved_by_the_stand_in() {
    let ways_to_block: [fn(&Gate); 3] = [
        |gate| gate.wait(),
        |gate| blocking(|| gate.wait()),
        |gate| at(P2, || gate.wait()),
    ];
    for block in ways_to_block {
        run(pool(3, 1), move |_| {
            let (gates, stopped, stop) = (gates(), Gate::default(), AtomicBool::new(false));
            finish(|s| {
                together(s, &gates, || {
                    s.async_at(P1, |_| block(&stopped));
                    s.async_at(P1, |_| {
                        stop.store(true, Relaxed);
                        stopped.open();
                    });
                    s.async_at(P1, |s| relay(s, &stop));
                });
            });
        });
    }
}

#[test]
fn a_task_that_arrived_with_a_long_one_is_not_starved_by_the_other_worker() {
    run(pool(2, 2), |_| {
        let (gates, hogging, stop) = (gates(), Gate::default(), AtomicBool::new(false));
        finish(|s| {
            together(s, &gates, || {
                s.async_at(P1, |_| {
                    hogging.open();
                    finish(|s| relay(s, &stop));
                });
                hogging.wait();
                s.async_at(P1, |_| {
                    while !stop.load(Relaxed) {
                        hint::spin_loop();
                    }
                });
                s.async_at(P1, |_| stop.store(true, Relaxed));
            });
        });
    });
}

#[test]
fn a_task_is_not_starved_by_more_long_finishes_than_there_are_workers() {
    run(builder(), |_| {
        let (hogs, stop) = (Counter::default(), AtomicBool::new(false));
        finish(|s| {
            for started in 1..=2 {
                s.async_at(P1, |_| {
                    hogs.bump();
                    finish(|s| relay(s, &stop));
                });
                eventually("the finish starts", || hogs.get() == started);
            }
            at(P1, || stop.store(true, Relaxed));
        });
    });
}

#[test]
fn a_task_sent_home_is_not_starved_by_the_caller() {
    for hog in HOGS {
        run(builder(), move |_| {
            let stop = AtomicBool::new(false);
            finish(|s| {
                s.async_at(P1, |s| s.async_at(P0, |_| stop.store(true, Relaxed)));
                hog(s, &stop);
            });
        });
    }
}

#[test]
fn a_task_from_another_place_is_not_starved_by_an_outermost_join() {
    run(builder(), |runtime| {
        let (hogging, stop) = (Gate::default(), AtomicBool::new(false));
        let visit_home = || {
            hogging.wait();
            at(P0, || stop.store(true, Relaxed));
        };
        let arrived = Gate::default();
        thread::scope(|threads| {
            threads.spawn(|| runtime.run(|| at(P1, || (arrived.open(), visit_home()))));
            arrived.wait();
            let hog = || {
                hogging.open();
                while !join(|| (), || stop.load(Relaxed)).1 {}
            };
            join(hog, || ());
        });
    });
}

#[test]
fn a_caller_from_outside_is_not_starved() {
    for hog in HOGS {
        run(builder(), move |runtime| {
            let (hogging, stop) = (Gate::default(), AtomicBool::new(false));
            let call = || {
                at(P1, || {
                    at(P0, || finish(|s| s.spawn(|_| stop.store(true, Relaxed))))
                })
            };
            thread::scope(|threads| {
                threads.spawn(|| {
                    hogging.wait();
                    runtime.run(call);
                });
                finish(|s| {
                    hogging.open();
                    hog(s, &stop);
                });
            });
        });
    }
}

#[test]
fn a_shallow_task_is_not_starved_by_a_stream_of_deep_ones() {
    fn volley<'s>(s: &Scope<'s>, stop: &'s AtomicBool) {
        if !stop.load(Relaxed) {
            s.async_at(next_place(), move |s| volley(s, stop));
        }
    }
    run(builder(), |_| {
        let stop = AtomicBool::new(false);
        finish(|outer| {
            finish(|inner| {
                (0..500).for_each(|_| volley(inner, &stop));
                outer.async_at(P1, |_| stop.store(true, Relaxed));
            });
        });
    });
}
