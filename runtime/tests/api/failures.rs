//! Guarantee 3: no failure is lost.

use std::error::Error;
use std::panic::{self, panic_any};
use std::thread;

use async_finish::{FinishError, Protocol, at, blocking, finish, join, places, try_at, try_finish};

use crate::common::process::subprocess;
use crate::common::sync::{Counter, OnDrop};
use crate::common::*;

#[derive(Debug, PartialEq)]
struct Custom(u32);

#[test]
fn every_panic_is_reported_and_siblings_run_on() {
    run_under(&ALL, pool(3, 2), |_, _| {
        let survivors = Counter::default();
        let result = try_finish(|s| {
            for place in places() {
                s.async_at(place, |s| {
                    s.spawn(|_| panic!("child"));
                    s.spawn(|_| survivors.bump());
                    panic!("parent");
                });
            }
            panic!("body");
        });
        let tasks = places().flat_map(|at| [panicked(at, "child"), panicked(at, "parent")]);
        let expected = Vec::from_iter([panicked(P0, "body")].into_iter().chain(tasks));
        assert_eq!(failures(result), expected);
        assert_eq!(survivors.get(), 3);
    });
}

#[test]
fn nested_failures_are_flattened() {
    run_under(&ALL, pool(4, 1), |_, _| {
        let result = try_at(P1, || {
            finish(|s| {
                s.async_at(P2, |_| {
                    join(|| panic!("a"), || panic!("b"));
                });
                s.async_at(P3, |_| panic!("c"));
            })
        });
        let expected = [panicked(P2, "a"), panicked(P2, "b"), panicked(P3, "c")];
        assert_eq!(failures(result), expected);
    });
}

#[test]
fn a_caught_failure_goes_no_further() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let inner = try_at(P1, || failures(try_at(P2, || panic!("caught"))));
        assert_eq!(inner.unwrap(), [panicked(P2, "caught")]);
    });
}

#[test]
fn a_lone_panic_is_raised_with_its_own_payload() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let fail = || panic_any(Custom(7));
        let programs: [&dyn Fn(); 6] = [
            &|| finish(|_| fail()),
            &|| finish(|s| s.spawn(|_| fail())),
            &|| finish(|s| s.async_at(P1, |_| fail())),
            &|| at(P1, || at(P2, fail)),
            &|| join(fail, || ()).1,
            &|| join(|| (), fail).0,
        ];
        for program in programs {
            assert_eq!(payload_of::<Custom, _>(program), Custom(7));
        }
    });
}

#[test]
fn several_panics_are_raised_as_a_finish_error() {
    run(pool(2, 1), |_| {
        let error: FinishError = payload_of(|| {
            finish(|s| {
                s.spawn(|_| panic!("near"));
                s.async_at(P1, |_| panic!("far"));
            })
        });
        let error: Box<dyn Error + Send + Sync> = Box::new(error);
        let parts = ["2 failures", "place 0: near", "place 1: far"];
        assert_mentions(&error.to_string(), &parts);
    });
}

#[test]
fn a_lone_payload_keeps_its_place_through_nested_calls() {
    run_under(&ALL, pool(4, 1), |_, _| {
        let result = try_at(P1, || {
            blocking(|| at(P2, || join(|| (), || at(P3, || panic_any(Custom(3))))))
        });
        let [failure] = result.unwrap_err().into_failures().try_into().unwrap();
        assert_eq!((failure.place(), failure.message()), (P3, None));
        let payload = failure.into_payload().unwrap();
        assert_eq!(payload.downcast_ref(), Some(&Custom(3)));
    });
}

/// The waiter runs the second task while it holds the first payload.
#[test]
fn a_lone_payload_keeps_its_place_while_its_thread_meets_another() {
    run(pool(2, 1).max_threads_per_place(1), |_| {
        let far = || at(P1, || panic!("far"));
        let expected = [panicked(P0, "near"), panicked(P1, "far")];
        let result = try_finish(|s| {
            let _spawns_late = OnDrop::new(|| s.spawn(|_| panic!("near")));
            far();
        });
        assert_eq!(failures(result), expected);

        // A join cannot queue its second half late, so this one hopes to keep it.
        for _ in 0..20 {
            let result = try_finish(|_| join(far, || panic!("near")));
            assert_eq!(failures(result), expected);
        }
    });
}

#[test]
fn a_caught_payload_lends_its_place_to_no_other() {
    run(pool(2, 1), |_| {
        let result = try_finish(|_| {
            drop(panic::catch_unwind(|| at(P1, || panic!("far"))));
            panic!("near");
        });
        assert_eq!(failures(result), [panicked(P0, "near")]);
    });
}

#[test]
fn a_panic_in_a_captures_destructor_is_a_failure() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let dropped = Counter::default();
        let result = try_finish(|s| {
            for place in places() {
                let captures = (OnDrop::new(|| panic!("drop")), dropped.token());
                s.async_at(place, move |_| {
                    let _borrowed = &captures;
                });
            }
        });
        let expected = [panicked(P0, "drop"), panicked(P1, "drop")];
        assert_eq!(failures(result), expected);
        assert_eq!(dropped.get(), 2);
    });
}

#[test]
fn a_panic_in_a_void_results_destructor_is_a_failure() {
    run(pool(1, 2), |_| {
        let bomb = || OnDrop::new(|| panic!("drop"));
        let expected = [panicked(P0, "drop"), panicked(P0, "task")];
        let result = try_finish(|s| {
            s.spawn(|_| panic!("task"));
            bomb()
        });
        assert_eq!(failures(result), expected);
        let result = try_finish(|_| join(|| panic!("task"), bomb));
        assert_eq!(failures(result), expected);
    });
}

#[test]
fn a_join_whose_second_half_panics_drops_the_first_result() {
    run(pool(1, 1), |_| {
        let dropped = Counter::default();
        let result = try_finish(|_| join(|| dropped.token(), || panic!("second")));
        assert_eq!(failures(result), [panicked(P0, "second")]);
        assert_eq!(dropped.get(), 1);
    });
}

#[test]
fn a_finish_works_in_a_destructor_that_a_panic_runs() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let mut cleaned = 0;
        let result = try_at(P1, || {
            let _cleanup = OnDrop::new(|| cleaned = at(P2, || fib(10)));
            panic!("task");
        });
        assert_eq!(failures(result), [panicked(P1, "task")]);
        assert_eq!(cleaned, 55);
    });
}

#[test]
fn uncaught_panics_are_printed() {
    let outcome = subprocess(&[("ASYNC_FINISH_PLACES", "2")], || {
        finish(|s| {
            // These bypass the panic hook, so only the finish can print them.
            s.spawn(|_| panic::resume_unwind(Box::new("out of cheese")));
            s.async_at(P1, |_| panic::resume_unwind(Box::new("out of wine")));
        })
    });
    assert!(!outcome.status.success());
    let parts = ["place 0: out of cheese", "place 1: out of wine", file!()];
    assert_mentions(&outcome.stderr, &parts);
}

#[test]
fn an_uncaught_lone_panic_is_printed_once() {
    let outcome = subprocess(&[("ASYNC_FINISH_PLACES", "2")], || {
        at(P1, || panic!("out of cheese"))
    });
    assert!(!outcome.status.success());
    assert_eq!(outcome.stderr.matches("out of cheese").count(), 1);
}

#[test]
fn an_uncaught_death_is_printed() {
    let outcome = subprocess(&[], || {
        run(pool(3, 1).protocol(Protocol::Optimistic), |runtime| {
            runtime.kill(P2).unwrap();
            at(P1, || at(P2, || ()));
        })
    });
    assert!(!outcome.status.success());
    assert_mentions(&outcome.stderr, &["place 2 died"]);
}

#[test]
fn an_uncaught_spmd_violation_is_printed() {
    let outcome = subprocess(&[], || {
        run(pool(3, 1).protocol(Protocol::Spmd), |_| {
            finish(|s| s.async_at(P1, |s| s.async_at(P2, |_| ())));
        })
    });
    assert!(!outcome.status.success());
    assert_mentions(&outcome.stderr, &["place 1", "SPMD", "place 2"]);
}

#[test]
fn a_failure_that_escapes_through_a_join_or_another_runtime_is_printed() {
    let outcome = subprocess(&[], || {
        let runtime = pool(3, 1).protocol(Protocol::Place0).build().unwrap();
        let call_dead = |place| {
            runtime.kill(place).unwrap();
            runtime.run(|| at(place, || ()));
        };
        thread::scope(|threads| {
            threads.spawn(|| runtime.run(|| join(|| (), || call_dead(P1))));
            threads.spawn(|| finish(|s| s.spawn(|_| call_dead(P2))));
        });
    });
    assert!(!outcome.status.success());
    assert_mentions(&outcome.stderr, &["place 1 died", "place 2 died"]);
}

/// Whether `b` is shared or taken back, and so unwinds past the first result.
#[test]
fn a_join_reports_a_panic_in_the_destructor_of_its_first_result() {
    run(pool(1, 1), |_| {
        finish(|_| {
            for _ in 0..2 {
                let bomb = || OnDrop::new(|| panic!("drop"));
                let result = try_finish(|_| drop(join(bomb, || panic!("b"))));
                assert_eq!(failures(result), [panicked(P0, "b"), panicked(P0, "drop")]);
            }
        })
    });
}

#[test]
fn an_error_that_passes_through_outermost_joins_is_printed_once() {
    fn nest(joins: u32) {
        match joins {
            0 => finish(|s| (0..2).for_each(|_| s.spawn(|_| panic!("twice")))),
            _ => join(|| nest(joins - 1), || ()).0,
        }
    }
    let outcome = subprocess(&[], || _ = payload_of::<FinishError, _>(|| nest(3)));
    let stderr = outcome.success().stderr;
    assert_eq!(stderr.matches("2 failures").count(), 1, "{stderr}");
}

#[test]
fn a_remote_panic_keeps_its_place_past_clean_ups_that_fail() {
    let clean_ups: [fn(); 2] = [|| fail("clean-up"), || at(P2, || fail("clean-up"))];
    for (clean_up, place) in clean_ups.into_iter().zip([P0, P2]) {
        run(pool(3, 1), move |_| {
            let mut inner = Vec::new();
            let outer = try_finish(|_| {
                let _guard = OnDrop::new(|| inner = failures(try_finish(|_| clean_up())));
                at(P1, || fail("remote"))
            });
            assert_eq!(failures(outer), [panicked(P1, "remote")]);
            assert_eq!(inner, [panicked(place, "clean-up")]);
        });
    }
}

#[test]
fn an_errors_text_counts_like_failures() {
    fn texts(count: usize, message: fn(usize) -> String) -> (String, String) {
        let item = |index| std::panic::resume_unwind(Box::new(message(index)));
        let items = async_finish::parallel(0..count).across_places();
        let error = try_finish(|_| items.for_each(item)).unwrap_err();
        assert_eq!(error.failures().len(), count);
        (error.to_string(), format!("{error:?}"))
    }
    run(pool(2, 1), |_| {
        let (text, debug) = texts(20_000, |_| "broken pipe".to_owned());
        let line = |place| format!("\n  a task panicked at {place}: broken pipe (10000 times)");
        assert_mentions(&text, &["20000 failures:", &line(P0), &line(P1)]);
        assert!(text.lines().count() == 3 && debug.len() < 300, "{debug}");

        let (text, _) = texts(20_000, |index| format!("no item {index}"));
        assert_mentions(&text, &["no item ", "(20000 like this, at 2 places)"]);
        assert_eq!(text.lines().count(), 2);

        let (text, debug) = texts(26, |index| char::from(b'a' + index as u8).to_string());
        assert!(
            text.ends_with("\n  and 16 more") && text.lines().count() == 12,
            "{text}"
        );
        assert!(debug.ends_with("more: 16 }"), "{debug}");
    });
}

#[test]
fn a_failure_inside_an_outermost_loop_is_printed_once() {
    let outcome = subprocess(&[], || {
        let two = |_| finish(|s| (0..2).for_each(|_| s.spawn(|_| fail("inner"))));
        let error: FinishError = payload_of(|| async_finish::parallel(0..3).for_each(two));
        assert_eq!(error.failures().len(), 6);
    });
    assert_eq!(outcome.success().stderr.matches("the finish at").count(), 1);
}
