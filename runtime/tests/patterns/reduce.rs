//! `finish_reduce`.

use std::ops::Add;
use std::sync::{Barrier, Mutex};
use std::thread;

use async_finish::{
    Protocol, Reducer, Scope, at, blocking, finish_reduce, here, kill, places, try_finish,
};

use crate::common::sync::{Counter, burst, counters};
use crate::common::*;
use crate::{die_at, distant};

fn append<T>(mut all: Vec<T>, more: Vec<T>) -> Vec<T> {
    all.extend(more);
    all
}

/// Offers each number below `2^depth`, added to `base`, from a task of its own.
fn offer_range<'s>(s: &Scope<'s>, all: &'s Reducer<'_, Vec<usize>>, base: usize, depth: u32) {
    let Some(depth) = depth.checked_sub(1) else {
        return all.offer(vec![base]);
    };
    for base in [base, base + (1 << depth)] {
        s.spawn(move |s| offer_range(s, all, base, depth));
    }
}

#[test]
fn every_offer_from_every_place_counts_once() {
    for workers in [1, 3] {
        run_under(&ALL, pool(4, workers), |_, _| {
            let mut all = finish_reduce(vec![4096], append, |s, all| {
                for place in places() {
                    s.async_at(place, |s| offer_range(s, all, here().index() << 10, 10));
                }
            });
            all.sort();
            assert!(all.into_iter().eq(0..=4096));
        });
    }
}

#[test]
fn with_no_offers_the_result_is_the_initial_value() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let combine = |_, _| panic!("there is nothing to combine");
        assert_eq!(finish_reduce(7, combine, |s, _| s.async_at(P1, |_| ())), 7);
    });
}

#[test]
fn stand_ins_and_blocked_threads_can_offer() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let sum = finish_reduce(0, u32::add, |_, sum| {
            burst(P1, 40, || {
                sum.offer(1);
                blocking(|| sum.offer(100));
            });
        });
        assert_eq!(sum, 4040);
    });
}

#[test]
fn plain_threads_and_other_runtimes_can_offer() {
    run(pool(1, 2), |_| {
        // Its places and seats have numbers that the reducer's runtime has, and some that it lacks.
        let other = pool(3, 2).build().unwrap();
        let sum = finish_reduce(0, u32::add, |s, sum| {
            let offer = || (0..5000).for_each(|_| sum.offer(1));
            s.spawn(move |_| offer());
            thread::scope(|threads| {
                threads.spawn(offer);
                threads.spawn(offer);
                other.run(|| places().for_each(|place| burst(place, 2, offer)));
            });
        });
        assert_eq!(sum, 9 * 5000);
    });
}

#[test]
fn workers_combine_at_the_same_time() {
    run_under(&ALL, pool(2, 2), |_, _| {
        const MEET: u32 = 1000;
        let all_inside = Barrier::new(4);
        let combine = |a, b| {
            if b == MEET {
                blocking(|| all_inside.wait());
            }
            a + b
        };
        let sum = finish_reduce(0, combine, |s, sum| {
            for place in [P0, P0, P1, P1] {
                s.async_at(place, |_| [1, MEET].into_iter().for_each(|n| sum.offer(n)));
            }
        });
        assert_eq!(sum, 4004);
    });
}

#[test]
fn combine_may_wait_for_tasks_and_reductions_nest_under_a_lock() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let lock = Mutex::new(());
        let remote_add = |a, b| at(next_place(), || a + b);
        let total = finish_reduce(0, u32::add, |s, total| {
            for _ in 0..20 {
                s.async_at(P1, |_| {
                    let _held = blocking(|| lock.lock().unwrap());
                    total.offer(finish_reduce(0, remote_add, |s, sum| {
                        (1..=4).for_each(|n| s.spawn(move |_| sum.offer(n)));
                    }));
                });
            }
        });
        assert_eq!(total, 200);
    });
}

#[test]
fn a_panic_is_raised_after_the_others_have_offered_and_no_value_leaks() {
    run_under(&ALL, pool(2, 2), |_, _| {
        let [offered, dropped] = counters();
        let result = try_finish(|_| {
            finish_reduce(vec![dropped.token()], append, |s, all| {
                s.async_at(P1, |_| panic!("one task"));
                for place in places().cycle().take(50) {
                    s.async_at(place, |_| {
                        all.offer(vec![dropped.token()]);
                        offered.bump();
                    });
                }
            })
        });
        assert_eq!(failures(result), [panicked(P1, "one task")]);
        assert_eq!((offered.get(), dropped.get()), (50, 51));
    });
}

#[test]
fn a_panic_of_combine_is_reported_where_it_happens() {
    run_under(&ALL, pool(2, 1), |_, _| {
        for (offers, place) in [(1, P0), (2, P1)] {
            let combine = |(), ()| panic!("combine");
            let result = try_finish(|_| {
                finish_reduce((), combine, |s, all| {
                    s.async_at(P1, move |_| (0..offers).for_each(|_| all.offer(())));
                })
            });
            assert_eq!(failures(result), [panicked(place, "combine")]);
        }
    });
}

#[test]
fn a_caught_panic_of_combine_never_gives_a_result_with_offers_missing() {
    run_under(&ALL, pool(1, 1), |_, _| {
        let combine = |a: u8, b| a.checked_add(b).expect("overflow");
        let message: &str = payload_of(|| {
            finish_reduce(0, combine, |_, sum| {
                sum.offer(200);
                assert!(try_finish(|_| sum.offer(100)).is_err());
                sum.offer(1);
            })
        });
        assert_mentions(message, &["combining function panicked"]);
    });
}

#[test]
fn a_death_is_an_error_rather_than_a_partial_result() {
    run_under(&RESILIENT, distant(4), |_, _| {
        kill(P1).unwrap();
        let dropped = Counter::default();
        let result = try_finish(|_| {
            finish_reduce(vec![], append, |s, all| {
                for place in places() {
                    let token = dropped.token();
                    s.async_at(place, move |_| {
                        all.offer(vec![token]);
                        die_at(P2);
                    });
                    if place == P3 {
                        // If the task outruns this, it is the one that follows which is lost.
                        kill(P3).unwrap();
                        s.async_at(P3, |_| ());
                    }
                }
            })
        });
        assert_eq!(failures(result), [died(P1), died(P2), died(P3)]);
        assert_eq!(dropped.get(), 4);
    });
}

#[test]
fn spmds_rule_applies() {
    run(pool(2, 1).protocol(Protocol::Spmd), |_| {
        let result = try_finish(|_| {
            finish_reduce(0, u32::add, |s, sum| {
                s.async_at(P1, |s| s.async_at(P0, |_| sum.offer(1)));
            })
        });
        assert_eq!(failures(result), [violated(P1)]);
    });
}

#[test]
fn a_cancelled_reduction_keeps_what_was_offered() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let sum = finish_reduce(0, u32::add, |s, sum| {
            s.async_at(P1, |s| {
                sum.offer(1);
                s.cancel();
                sum.offer(2);
                s.spawn(|_| sum.offer(4));
            });
        });
        assert_eq!(sum, 3);
    });
}
