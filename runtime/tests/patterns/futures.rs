//! `Scope::future`, `Scope::future_at` and `TaskHandle`: values and failures.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use async_finish::{
    FailureKind, Protocol, Scope, at, blocking, finish, finish_with, here, join, kill, places,
    try_finish,
};

use crate::common::sync::{Counter, Gate, OnDrop, gates};
use crate::common::*;
use crate::{die_at, distant};

#[test]
fn a_value_comes_from_the_place_asked_for_and_may_borrow() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let names = ["zero", "one", "two"].map(String::from);
        let name = |_: &Scope| names[here().index()].as_str();
        let handles = finish(|s| {
            assert_eq!(s.future(name).wait().unwrap(), "zero");
            assert_eq!(s.future_at(P2, name).wait().unwrap(), "two");
            Vec::from_iter(places().map(|place| s.future_at(place, name)))
        });
        assert!(
            handles
                .into_iter()
                .map(|handle| handle.wait().unwrap())
                .eq(&names)
        );
    });
}

#[test]
fn a_wait_is_for_the_task_alone_and_the_finish_for_its_children() {
    run_under(&ALL, pool(2, 1), |_, _| {
        for place in places() {
            let [waited, child_ended] = gates();
            finish(|s| {
                let parent = s.future_at(place, |s| {
                    s.spawn(|_| {
                        blocking(|| waited.wait());
                        child_ended.open();
                    });
                });
                parent.wait().unwrap();
                waited.open();
            });
            assert!(child_ended.is_open());
        }
    });
}

#[test]
fn a_handle_can_be_waited_on_anywhere() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let other = pool(2, 1).build().unwrap();
        finish(|s| {
            let future = |value| {
                let handle = s.future(move |_| value);
                move || handle.wait().unwrap()
            };
            assert_eq!(at(P1, future(1)), 1);
            assert_eq!(blocking(future(2)), 2);
            assert_eq!(join(future(3), future(4)), (3, 4));
            let wait = future(5);
            assert_eq!(finish(|_| wait()), 5);
            let wait = future(6);
            assert_eq!(other.run(|| at(P1, wait)), 6);
            let waiter = thread::spawn(future(7));
            assert_eq!(blocking(|| waiter.join().unwrap()), 7);
        });
    });
}

#[test]
fn a_waiter_runs_no_other_task_so_it_may_hold_a_lock() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let total = Mutex::new(0);
        finish(|s| {
            let mut held = total.lock().unwrap();
            for place in places() {
                let add = |_: &Scope| *blocking(|| total.lock().unwrap()) += 1;
                s.spawn(add);
                let handle = s.future_at(place, |_| 10);
                s.spawn(add);
                *held += handle.wait().unwrap();
            }
            assert_eq!(*held, 20);
        });
        assert_eq!(*total.lock().unwrap(), 24);
    });
}

#[test]
fn a_panic_reaches_the_waiter_and_the_finish() {
    run_under(&ALL, pool(2, 1), |_, _| {
        for place in places() {
            let mut seen = Vec::new();
            let result = try_finish(|s| {
                let both = s.future_at(place, |_| join(|| panic!("a"), || panic!("b")));
                seen = failures(both.wait());
            });
            assert_eq!(seen, [panicked(place, "a"), panicked(place, "b")]);
            assert_eq!(failures(result), seen);
        }
    });
}

#[test]
fn a_dropped_handle_loses_no_failure_and_leaks_no_value() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let (dropped, let_go) = (Counter::default(), Gate::default());
        let result = try_finish(|s| {
            drop(s.future(|_| dropped.token()));
            drop(s.future(|_| panic!("task")));
            drop(s.future_at(P1, |_| {
                let_go.wait();
                OnDrop::new(|| panic!("value"))
            }));
            let_go.open();
        });
        assert_eq!(
            failures(result),
            [panicked(P0, "task"), panicked(P1, "value")]
        );
        assert_eq!(dropped.get(), 1);
    });
}

#[test]
fn a_task_that_breaks_spmds_rule_fails_its_handle() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let mut seen = Vec::new();
        let result = finish_with(Protocol::Spmd, |s| {
            let local = s.future_at(P1, |s| s.future(|_| here()).wait().unwrap());
            assert_eq!(local.wait().unwrap(), P1);
            seen = failures(s.future_at(P1, |s| s.future_at(P0, |_| ())).wait());
        });
        assert_eq!(seen, [violated(P1)]);
        assert_eq!(failures(result), seen);
    });
}

#[test]
fn a_cancelled_task_fails_its_handle_but_not_its_finish() {
    run_under(&ALL, pool(2, 1), |_, _| {
        finish(|s| {
            s.cancel();
            for place in places() {
                let result = s.future_at(place, |_| ()).wait();
                assert_eq!(
                    failures(result),
                    [(place, FailureKind::Cancelled, String::new())]
                );
            }
        });
    });
}

#[test]
fn a_task_sent_to_a_dead_place_or_lost_on_the_way_fails_its_handle() {
    run_under(&RESILIENT, distant(3), |_, _| {
        let (mut seen, killed) = (Vec::new(), Gate::default());
        kill(P1).unwrap();
        let result = try_finish(|s| {
            let handles = [P1, P2].map(|place| s.future_at(place, |_| killed.wait()));
            kill(P2).unwrap();
            killed.open();
            seen.extend(
                handles
                    .into_iter()
                    .flat_map(|handle| failures(handle.wait())),
            );
        });
        assert_eq!(seen, [died(P1), died(P2)]);
        assert_eq!(failures(result), seen);
    });
}

#[test]
fn a_waiter_hears_of_a_death_while_the_task_still_runs() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let (mut seen, heard) = (Vec::new(), Gate::default());
        let result = try_finish(|s| {
            let handle = s.future_at(P1, |_| {
                linger();
                die_at(P1);
                heard.wait();
            });
            seen = failures(handle.wait());
            heard.open();
        });
        assert_eq!(seen, [died(P1)]);
        assert_eq!(failures(result), seen);
    });
}

#[test]
fn a_task_lost_with_its_source_names_the_source() {
    let builder = pool(3, 1).latency(Duration::from_millis(2));
    run_under(&RESILIENT, builder, |_, _| {
        let mut handle = None;
        let result = try_finish(|s| {
            s.async_at(P1, |s| {
                die_at(P1);
                handle = Some(s.future_at(P2, |_| ()));
            });
        });
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!(failures(handle.unwrap().wait()), [died(P1)]);
    });
}

#[test]
fn a_waiter_whose_own_place_dies_unwinds() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let [unwound, resumed] = gates();
        let result = try_finish(|s| {
            s.async_at(P1, |s| {
                let _witness = OnDrop::new(|| unwound.open());
                let killer = s.future_at(P2, |_| {
                    linger();
                    kill(P1).unwrap();
                    unwound.wait();
                });
                drop(killer.wait());
                resumed.open();
            });
        });
        assert_eq!(failures(result), [died(P1)]);
        assert!(!resumed.is_open());
    });
}

#[test]
fn a_place_out_of_range_is_named() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let message: String = payload_of(|| finish(|s| s.future_at(P2, |_| ())));
        assert_mentions(&message, &["place 2 is out of range"]);
    });
}
