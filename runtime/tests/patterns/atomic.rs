//! `atomic` and `when`.

use async_finish::{Atomic, at, blocking, finish, kill, try_finish};

use crate::common::sync::Gate;
use crate::common::*;

#[test]
fn actions_exclude_each_other_at_all_places() {
    run(pool(2, 2), |_| {
        let count = Atomic::<u32>::default();
        finish(|s| {
            for place in [P0, P1, P0, P1] {
                s.async_at(place, |_| (0..5000).for_each(|_| count.atomic(|n| *n += 1)));
            }
        });
        assert_eq!(count.into_inner(), 20_000);
    });
}

#[test]
fn a_when_frees_the_only_turn_and_its_action_wakes_the_next() {
    run(pool(1, 1).detect_blocking(false), |_| {
        let order = &Atomic::new(Vec::new());
        finish(|s| {
            for i in (0..20).map(|i| i * 7 % 20) {
                s.spawn(move |_| order.when(|order| order.len() == i, |order| order.push(i)));
            }
        });
        assert_eq!(order.atomic(std::mem::take), Vec::from_iter(0..20));
    });
}

#[test]
fn a_thread_outside_any_runtime_can_wait() {
    with_deadline(|| {
        let slot = Atomic::new(None);
        let taken = std::thread::scope(|s| {
            s.spawn(|| (0..500).for_each(|n| slot.when(Option::is_none, |slot| *slot = Some(n))));
            Vec::from_iter((0..500).filter_map(|_| slot.when(Option::is_some, Option::take)))
        });
        assert_eq!(taken, Vec::from_iter(0..500));
    });
}

#[test]
fn a_wait_for_the_lock_lets_the_holders_task_run() {
    for detects in [false, true] {
        run(pool(2, 1).detect_blocking(detects), |_| {
            let (value, contends) = (Atomic::new(1), Gate::default());
            finish(|s| {
                value.atomic(|n| {
                    s.async_at(P1, |_| {
                        contends.open();
                        value.atomic(|n| *n += 1);
                    });
                    blocking(|| contends.wait());
                    *n *= at(P1, || 10);
                });
            });
            assert_eq!(value.into_inner(), 11);
        });
    }
}

#[test]
fn a_slow_action_draws_few_threads() {
    run(pool(1, 2), |runtime| {
        let peak = Atomic::new(0);
        let action = |peak: &mut usize| {
            nap(2);
            *peak = runtime.stats().threads.max(*peak);
        };
        finish(|s| (0..100).for_each(|_| s.spawn(|_| peak.atomic(action))));
        assert!(peak.into_inner() < 25);
    });
}

#[test]
fn a_panic_poisons_nothing_and_waiters_test_again() {
    run(pool(1, 2), |_| {
        let (value, tested) = (Atomic::new(0), Gate::default());
        let is_set = |&n: &u32| {
            tested.open();
            n == 1
        };
        let result = try_finish(|s| {
            s.spawn(|_| value.when(is_set, |n| *n = 2));
            blocking(|| tested.wait());
            s.spawn(|_| value.when(|_| panic!("condition"), |n| *n = 9));
            value.atomic(|n| {
                *n = 1;
                fail("action");
            });
        });
        assert_eq!(
            failures(result),
            [panicked(P0, "action"), panicked(P0, "condition")]
        );
        assert_eq!(value.into_inner(), 2);
    });
}

#[test]
fn a_when_unwinds_at_a_dead_place_and_sleeps_on_at_another() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let (value, tested) = (&Atomic::new(0), &sync::gates::<2>());
        let wait = |gate: &Gate| {
            let is_set = |&n: &u32| {
                gate.open();
                n > 0
            };
            value.when(is_set, |n| *n += 1);
        };
        finish(|s| {
            s.async_at(P2, |_| wait(&tested[0]));
            let result = try_finish(|s| {
                s.async_at(P1, |_| wait(&tested[1]));
                blocking(|| tested.iter().for_each(Gate::wait));
                kill(P1).unwrap();
            });
            assert_eq!(failures(result), [died(P1)]);
            value.atomic(|n| *n = 1);
        });
        assert_eq!(value.atomic(|n| *n), 2);
    });
}

#[test]
fn debug_never_waits() {
    let value = Atomic::new(7);
    assert_eq!(format!("{value:?}"), "Atomic(7)");
    assert_eq!(value.atomic(|_| format!("{value:?}")), "Atomic(<locked>)");
}
