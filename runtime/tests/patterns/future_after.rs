//! Futures that start when their inputs have ended.

use std::sync::mpsc;

use async_finish::{
    FailureKind, Finish, Scope, TaskHandle, at, blocking, finish, here, kill, try_finish,
};

use crate::common::sync::{Counter, Gate, Gauge, OnDrop, gates};
use crate::common::*;

const MANY: usize = 100_000;

fn chain(s: &Scope<'_>, first: TaskHandle<usize>, links: usize) -> TaskHandle<usize> {
    (0..links).fold(first, |last, _| s.future_after([last], |_, n| n[0] + 1))
}

/// Counts its leaves.
fn tree(s: &Scope<'_>, leaves: usize) -> TaskHandle<usize> {
    if leaves == 1 {
        return s.future(|_| 1);
    }
    let halves = [tree(s, leaves / 2), tree(s, leaves - leaves / 2)];
    s.future_after(halves, |_, counts| counts.iter().sum())
}

fn failing(s: &Scope<'_>, message: &'static str) -> TaskHandle<usize> {
    s.future(move |_| {
        fail(message);
        0
    })
}

#[test]
fn values_come_in_order_from_any_place_to_the_spawners() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let (values, place) = at(P1, || {
            finish(|s| {
                let inputs = [P2, P0, P1, P2].map(|place| s.future_at(place, |_| here()));
                s.future_after(inputs, |_, values| (values, here()))
            })
            .wait()
            .unwrap()
        });
        assert_eq!((values, place), (vec![P2, P0, P1, P2], P1));
    });
}

#[test]
fn inputs_may_be_none_or_done_or_of_an_outer_finish() {
    run(pool(1, 1), |_| {
        let done = finish(|s| s.future(|_| 1));
        let mut sum = 0;
        finish(|outer| {
            let pending = outer.future(|_| 2);
            finish(|s| {
                let none = s.future_after([], |_, values: Vec<u8>| 4 + values.len());
                drop(s.future_after([done, pending, none], |_, n| sum = n.iter().sum()));
            });
            assert_eq!(sum, 7);
        });
    });
}

#[test]
fn an_input_may_be_of_another_runtime() {
    run(pool(1, 1), |_| {
        let go = Gate::default();
        finish(|outer| {
            let input = outer.future(|_| {
                go.wait();
                1
            });
            let value = pool(1, 1).build().unwrap().run(|| {
                finish(|s| {
                    let last = chain(s, input, 2);
                    go.open();
                    last.wait()
                })
            });
            assert_eq!(value.unwrap(), 3);
        });
    });
}

#[test]
fn a_long_chain_and_a_large_tree_need_no_more_threads() {
    run(pool(1, 2).detect_blocking(false), |runtime| {
        let go = Gate::default();
        let ends = finish(|s| {
            let first = s.future(|_| {
                go.wait();
                0
            });
            let last = chain(s, first, MANY);
            go.open();
            [last, tree(s, MANY / 2)]
        });
        assert_eq!(ends.map(|end| end.wait().unwrap()), [MANY, MANY / 2]);
        assert_eq!(runtime.stats().threads, 2);
    });
}

#[test]
fn a_wait_runs_the_whole_graph_at_a_cap_of_one() {
    run(pool(2, 1).max_threads_per_place(1), |runtime| {
        at(P1, || {
            finish(|s| {
                assert_eq!(chain(s, tree(s, 1000), MANY).wait().unwrap(), MANY + 1000);
                let wide = s.future_after((0..MANY).map(|_| s.future(|_| ())), |_, all| all.len());
                assert_eq!(wide.wait().unwrap(), MANY);
                let outer = tree(s, 4);
                assert_eq!(finish(|s| chain(s, outer, 1).wait()).unwrap(), 5);
            })
        });
        assert_eq!(runtime.stats().threads, 2);
    });
}

#[test]
fn a_task_with_the_only_permit_can_wait() {
    for (workers, cap) in [(1, 1), (2, 8)] {
        run(pool(2, workers).max_threads_per_place(cap), move |_| {
            let mut values = [0; 2];
            let task = |s: &Scope<'_>| {
                values[0] = chain(s, tree(s, 100), 200).wait().unwrap();
                let far = chain(s, s.future_at(P0, |_| 1), 10);
                // A blocked thread runs no task, so the cap must allow another.
                let value = match cap {
                    1 => far.wait(),
                    _ => blocking(|| far.wait()),
                };
                values[1] = value.unwrap();
            };
            at(P1, || Finish::new().limit(1).run(|s| s.spawn(task))).unwrap();
            assert_eq!(values, [300, 11]);
        });
    }
}

#[test]
fn dependants_keep_to_the_limit() {
    run(pool(1, 4), |_| {
        let (gauge, ran) = (Gauge::default(), Counter::default());
        let result = Finish::new().limit(2).run(|s| {
            for _ in 0..12 {
                drop(s.future_after([s.future(|_| ())], |_, _| {
                    gauge.inside(|| blocking(linger));
                    ran.bump();
                }));
            }
        });
        assert_eq!((failures(result), ran.get()), (vec![], 12));
        assert!(gauge.peak() <= 2);
    });
}

#[test]
fn failures_pass_down_a_long_chain_and_are_reported_once() {
    run(pool(1, 2), |_| {
        let (go, dropped) = (Gate::default(), Counter::default());
        let expected = [panicked(P0, "a"), panicked(P0, "b")];
        let result = try_finish(|s| {
            let slow = s.future(|_| {
                go.wait();
                0
            });
            let inputs = [failing(s, "a"), slow, failing(s, "b")];
            let token = dropped.token();
            let first = s.future_after(inputs, move |_, _| unreachable!("{}", size_of_val(&token)));
            let last = chain(s, first, MANY);
            go.open();
            assert_eq!(failures(last.wait()), expected);
            assert_eq!(dropped.get(), 1);
        });
        assert_eq!(failures(result), expected);
    });
}

#[test]
fn cancelling_drops_a_long_chain() {
    run(pool(1, 1).detect_blocking(false), |_| {
        let last = finish(|s| {
            let last = chain(s, s.future(|_| 0), MANY);
            s.cancel();
            last
        });
        let cancelled = (P0, FailureKind::Cancelled, String::new());
        assert_eq!(failures(last.wait()), [cancelled]);
    });
}

#[test]
fn a_failure_that_cancels_the_finish_still_reaches_the_handle() {
    run(pool(1, 1), |_| {
        let mut last = None;
        let options = Finish::new().limit(1).fail_fast();
        let result = options.run(|s| last = Some(chain(s, failing(s, "first"), 10)));
        assert_eq!(failures(result), [panicked(P0, "first")]);
        assert_eq!(failures(last.unwrap().wait()), [panicked(P0, "first")]);
    });
}

#[test]
fn destructors_that_panic_are_failures_of_the_finish() {
    run(pool(1, 1), |_| {
        let bomb = || OnDrop::new(|| fail("bomb"));
        let result = try_finish(|s| {
            let inputs = [true, true, false].map(|succeeds| {
                s.future(move |_| {
                    (!succeeds).then(|| fail("input"));
                    bomb()
                })
            });
            let captured = bomb();
            let last = s.future_after(inputs, move |_, _| drop(captured));
            assert_eq!(failures(last.wait()), [panicked(P0, "input")]);
        });
        let expected = ["bomb", "bomb", "bomb", "input"].map(|text| panicked(P0, text));
        assert_eq!(failures(result), expected);
    });
}

#[test]
fn a_wait_hears_of_a_lost_input_that_runs_on() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let end = Gate::default();
        let result = try_finish(|s| {
            let lost = s.future_at(P1, |_| {
                kill(P1).unwrap();
                end.wait();
                0
            });
            assert_eq!(failures(chain(s, lost, 3).wait()), [died(P1)]);
            end.open();
        });
        assert_eq!(failures(result), [died(P1)]);
    });
}

#[test]
fn a_dependant_is_lost_with_its_place() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let ([made, go], (sender, handles)) = (gates(), mpsc::channel());
        let result = try_finish(|s| {
            let input = s.future(|_| {
                go.wait();
                0
            });
            s.async_at(P1, |s| {
                sender.send(chain(s, input, 3)).unwrap();
                made.open();
            });
            blocking(|| made.wait());
            kill(P1).unwrap();
            go.open();
        });
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!(failures(handles.recv().unwrap().wait()), [died(P1)]);
    });
}
