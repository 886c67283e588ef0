//! Neither a death nor a destructor's panic makes a join or a loop abort the process.

use std::sync::Barrier;

use async_finish::{Protocol, at, blocking, broadcast, finish_reduce, here, join, kill, parallel};
use async_finish::{resilient_map, try_at, try_finish};

use crate::common::process::{isolated, subprocess};
use crate::common::sync::{Counter, Gate, OnDrop};
use crate::common::*;

type Leaf<'a> = &'a (dyn Fn(u32) -> u32 + Sync);

struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        fail("drop");
    }
}

/// Calls `clean_up` from a destructor, while a panic unwinds.
fn while_unwinding(clean_up: impl FnOnce()) {
    let _guard = OnDrop::new(clean_up);
    fail("ordinary");
}

fn messages<T>(result: Result<T, async_finish::FinishError>) -> Vec<String> {
    let mut messages = Vec::from_iter(failures(result).into_iter().map(|(.., text)| text));
    messages.sort();
    messages
}

#[test]
fn joins_and_loops_in_a_destructor_run_to_their_end_when_their_place_dies() {
    fn sum(range: std::ops::Range<u32>, leaf: Leaf) -> u32 {
        let middle = range.start.midpoint(range.end);
        if range.len() == 1 {
            return leaf(range.start);
        }
        let (a, b) = join(
            || sum(range.start..middle, leaf),
            || sum(middle..range.end, leaf),
        );
        a + b
    }
    let ways: [fn(Leaf) -> u32; 3] = [
        |leaf| sum(0..64, leaf),
        |leaf| parallel(0..64).map_reduce(leaf, |a, b| a + b).unwrap(),
        |leaf| {
            parallel(0..8)
                .map_reduce(|n| sum(8 * n..8 * n + 8, leaf), |a, b| a + b)
                .unwrap()
        },
    ];
    isolated(move || {
        for (protocol, way) in RESILIENT.into_iter().flat_map(|p| ways.map(|way| (p, way))) {
            run(pool(2, 2).protocol(protocol), move |_| {
                let (met, mut total) = (Barrier::new(2), 0);
                // The second half has been stolen by the time of the death.
                let leaf = |n| {
                    if n % 32 == 0 {
                        blocking(|| met.wait());
                        kill(here()).unwrap();
                    }
                    n
                };
                let result = try_at(P1, || while_unwinding(|| total = way(&leaf)));
                assert_eq!((failures(result), total), (vec![died(P1)], 63 * 64 / 2));
            });
        }
    });
}

#[test]
fn a_loop_in_a_destructor_leaves_another_places_death_to_the_finish_around_it() {
    let outcome = subprocess(&[], || {
        for is_in_finish in [true, false] {
            run(pool(2, 1).protocol(Protocol::Optimistic), move |_| {
                let flush = || {
                    parallel(0..2)
                        .across_places()
                        .for_each(|_| _ = kill(here()))
                };
                if is_in_finish {
                    let result = try_finish(|_| while_unwinding(flush));
                    assert_eq!(failures(result), [panicked(P0, "ordinary"), died(P1)]);
                } else {
                    assert_eq!(payload_of::<&str, _>(|| while_unwinding(flush)), "ordinary");
                }
            });
        }
    });
    let line = "async-finish: a clean-up failed: place 1 died, and tasks were lost\n";
    assert_eq!(outcome.success().stderr, line);
}

#[test]
fn every_result_that_a_failure_makes_void_may_panic_as_it_is_dropped() {
    isolated(|| {
        for workers in [1, 3] {
            run(pool(3, workers), |_| {
                let result = try_finish(|_| join(|| Bomb, || fail("b")));
                assert_eq!(messages(result), ["b", "drop"]);
                let result = try_finish(|_| join(|| fail("a"), || Bomb));
                assert_eq!(messages(result), ["a", "drop"]);

                let bomb_unless = |fails: bool| (fails.then(|| fail("item")), Bomb).1;
                let keep_one = |a, b| (std::mem::forget(b), a).1;
                for items in [
                    parallel(0..99),
                    parallel(0..99).across_places(),
                    parallel(0..99).grain(2),
                ] {
                    let result =
                        try_finish(|_| items.map_reduce(|n| bomb_unless(n == 50), keep_one));
                    assert_eq!(messages(result), ["drop", "item"]);
                }
                let some = || parallel(0..9).map(|n| bomb_unless(n == 4));
                for result in [
                    try_finish(|_| some().collect::<Vec<_>>()),
                    try_finish(|_| some().filter(|_| true).collect::<Vec<_>>()),
                ] {
                    assert_eq!(messages(result).len(), 1 + 8);
                }
                let unused = try_finish(|_| parallel(0..0).zip(vec![Bomb, Bomb]).count());
                assert_eq!(messages(unused), ["drop", "drop"]);

                let captured = Bomb;
                let item = move |n| _ = (&captured, (n == 0).then(|| fail("item")));
                assert_eq!(
                    messages(try_finish(|_| parallel(0..9).for_each(item))),
                    ["drop", "item"]
                );

                let result = try_finish(|_| broadcast(|| bomb_unless(here() == P1)));
                assert_eq!(messages(result), ["drop", "drop", "item"]);
                let result = resilient_map(&[false, true, false], |&fails| bomb_unless(fails));
                assert_eq!(messages(result), ["drop", "drop", "item"]);
                let result = try_finish(|_| {
                    finish_reduce(Bomb, keep_one, |_, all| _ = (all.offer(Bomb), fail("body")))
                });
                assert_eq!(messages(result), ["body", "drop", "drop"]);
            });
        }
    });
}

#[test]
fn a_loop_that_fails_fast_drops_each_result_once() {
    isolated(|| {
        run(pool(1, 3), |_| {
            let made = Counter::default();
            let map = |n| {
                (n == 300).then(|| fail("item"));
                made.bump();
                vec![Bomb]
            };
            let merged = Counter::default();
            let reduce = |a, b| (merged.bump(), std::mem::forget(b), a).2;
            let result = try_finish(|_| {
                parallel(0..1000)
                    .grain(7)
                    .fail_fast()
                    .map_reduce(map, reduce)
            });
            assert_eq!(failures(result).len(), 1 + made.get() - merged.get());
        });
    });
}

#[test]
fn results_at_a_dead_place_may_panic_as_they_are_dropped() {
    let ways: [fn(); 5] = [
        || drop(join(|| (kill(here()), Bomb), || Bomb)),
        || drop(blocking(|| join(|| Bomb, || (kill(here()), Bomb)))),
        || drop(async_finish::finish(|_| (kill(here()), Bomb))),
        || drop(at(P0, || (kill(P1), Bomb))),
        || {
            let map = |n| ((n == 40).then(|| kill(here())), Bomb).1;
            drop(parallel(0..99).map_reduce(map, |a, b| (std::mem::forget(b), a).1));
        },
    ];
    isolated(move || {
        for (workers, way) in [1, 3].into_iter().flat_map(|n| ways.map(|way| (n, way))) {
            run(pool(2, workers).protocol(Protocol::Optimistic), move |_| {
                assert!(failures(try_at(P1, way)).contains(&died(P1)));
            });
        }
    });
}

#[test]
fn a_payload_that_nobody_will_see_holds_up_no_mail_as_it_is_dropped() {
    let builder = pool(3, 1).latency(std::time::Duration::from_micros(100));
    run_under(&RESILIENT, builder, |_, _| {
        let gates = std::sync::Arc::new([Gate::default(), Gate::default()]);
        let shared = std::sync::Arc::clone(&gates);
        let payload = OnDrop::new(move || _ = (shared[0].open(), shared[1].wait()));
        // The task's finish dies with place 1, so its panic is void.
        let orphan = || {
            kill(P1).unwrap();
            std::panic::resume_unwind(Box::new(payload))
        };
        async_finish::finish(|s| {
            s.spawn(|_| {
                blocking(|| gates[0].wait());
                at(P2, || ());
                gates[1].open();
            });
            drop(try_at(P1, || at(P2, orphan)));
        });
    });
}
