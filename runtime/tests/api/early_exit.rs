//! `Finish::fail_fast` and `is_cancelled`.

use async_finish::{
    Finish, Scope, at, blocking, finish, here, is_cancelled, join, kill, parallel, places,
};

use crate::common::sync::{Counter, Gate, counters};
use crate::common::*;

fn await_cancellation() {
    blocking(|| eventually("the finish is cancelled", is_cancelled));
}

#[test]
fn the_first_failure_of_any_kind_cancels_the_rest_at_all_places() {
    let ways_to_fail: [fn(&Scope); 5] = [
        |s| s.spawn(|_| fail("first")),
        |s| s.async_at(P1, |_| fail("first")),
        |s| drop(s.future(|_| fail("first"))),
        |s| s.spawn(|_| finish(|s| s.spawn(|_| fail("first")))),
        |_| fail("first"),
    ];
    for (protocol, way) in ALL
        .into_iter()
        .flat_map(|protocol| ways_to_fail.map(|way| (protocol, way)))
    {
        run(pool(3, 1).protocol(protocol), move |_| {
            let [started, ran, dropped] = &counters();
            let result = Finish::new().fail_fast().run(|s| {
                for place in places() {
                    s.async_at(place, |s| {
                        started.bump();
                        await_cancellation();
                        let token = dropped.token();
                        s.spawn(move |_| drop((ran.bump(), token)));
                        fail("later");
                    });
                }
                blocking(|| eventually("the tasks start", || started.get() == 3));
                way(s);
            });
            let mut messages = Vec::from_iter(failures(result).into_iter().map(|(.., text)| text));
            messages.sort();
            assert_eq!(messages, ["first", "later", "later", "later"]);
            assert_eq!((ran.get(), dropped.get()), (0, 3));
        });
    }
}

#[test]
fn a_lost_task_cancels_the_rest() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        // The place dies under the first task, and is dead for the second.
        for _ in 0..2 {
            let started = Gate::default();
            let result = Finish::new().fail_fast().run(|s| {
                s.spawn(|_| {
                    started.open();
                    await_cancellation();
                });
                blocking(|| started.wait());
                s.async_at(P1, |_| kill(here()).unwrap());
            });
            assert_eq!(failures(result), [died(P1)]);
        }
    });
}

#[test]
fn a_failure_that_a_task_catches_cancels_nothing() {
    run(pool(1, 2), |_| {
        let ran = Counter::default();
        let result = Finish::new().fail_fast().run(|s| {
            assert!(
                Finish::new()
                    .fail_fast()
                    .run(|s| s.spawn(|_| fail("caught")))
                    .is_err()
            );
            assert!(!is_cancelled());
            s.spawn(|_| ran.bump());
        });
        assert_eq!((failures(result), ran.get()), (vec![], 1));
    });
}

#[test]
fn is_cancelled_sees_through_all_that_is_nested() {
    fn deep(levels: u32) -> bool {
        match levels {
            0 => is_cancelled(),
            _ => finish(|_| deep(levels - 1)),
        }
    }
    fn answers() -> [bool; 6] {
        let all = parallel(0..50)
            .across_places()
            .map_reduce(|_| is_cancelled(), |a, b| a && b);
        let (a, b) = join(is_cancelled, is_cancelled);
        [
            all.unwrap(),
            a,
            b,
            at(P1, is_cancelled),
            blocking(is_cancelled),
            deep(100),
        ]
    }
    assert!(!is_cancelled());
    run_under(&ALL, pool(2, 2), |runtime, _| {
        finish(|s| {
            assert_eq!(answers(), [false; 6]);
            s.cancel();
            assert_eq!(answers(), [true; 6]);
            let beside = std::thread::scope(|t| t.spawn(|| runtime.run(answers)).join());
            assert_eq!(beside.unwrap(), [false; 6]);
        });
        assert_eq!(answers(), [false; 6]);
    });
}

#[test]
fn a_deep_task_that_has_asked_before_hears_of_a_later_cancellation() {
    fn nest(levels: u32, innermost: &dyn Fn()) {
        match levels {
            0 => innermost(),
            _ => finish(|_| nest(levels - 1, innermost)),
        }
    }
    run(pool(1, 2), |runtime| {
        let (alerted, done) = (Gate::default(), Gate::default());
        std::thread::scope(|threads| {
            // Another finish, whose cancellation makes each question walk the chain.
            threads.spawn(|| runtime.run(|| finish(|s| (s.cancel(), alerted.open(), done.wait()))));
            alerted.wait();
            finish(|s| {
                nest(200, &|| {
                    let before = is_cancelled();
                    s.cancel();
                    done.open();
                    assert_eq!((before, is_cancelled()), (false, true));
                })
            });
        });
    });
}
