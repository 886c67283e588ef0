//! Guarantee 1 after a death: tasks whose finish died with its home are still waited for.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use async_finish::{Place, at, blocking, finish, here, join, kill, places, try_at, try_finish};

use crate::common::sync::{Counter, Gate, OnDrop, gates};
use crate::common::*;

/// Calls `f` at the last place of `route`, through a nested `at` for each.
fn through(route: &[Place], f: impl FnOnce() + Send) {
    match route {
        [] => f(),
        [next, rest @ ..] => at(*next, || through(rest, f)),
    }
}

#[test]
fn an_orphan_reads_its_dead_parents_stack() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let mut sum = 0;
        let result = try_at(P1, || {
            let frame = black_box([const { AtomicU64::new(1) }; 64]);
            let _wipe = OnDrop::new(|| frame.iter().for_each(|word| word.store(0, SeqCst)));
            at(P2, || {
                kill(P1).unwrap();
                linger();
                sum = frame.iter().map(|word| word.load(SeqCst)).sum();
            });
        });
        assert_eq!((failures(result), sum), (vec![died(P1)], 64));
    });
}

#[test]
fn an_orphans_panic_goes_to_the_finish_that_adopts_it() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        for (home, victim) in [(P0, P1), (P3, P2)] {
            let orphan = || {
                kill(victim).unwrap();
                panic!("orphan");
            };
            // The dead place's own `try_at` cannot catch it.
            let adopted = at(home, || try_at(victim, || drop(try_at(P3, orphan))));
            assert_eq!(failures(adopted), [died(victim), panicked(P3, "orphan")]);
        }
    });
}

#[test]
fn an_orphan_is_adopted_through_a_chain_of_local_finishes() {
    fn nest(levels: u32, orphan: &(dyn Fn() + Sync)) {
        match levels % 3 {
            _ if levels == 0 => at(P2, orphan),
            // The driver remembers the adopter that it finds for this call.
            _ if levels == 40 => nest(at(P0, || levels - 1), orphan),
            0 => finish(|_| nest(levels - 1, orphan)),
            1 => finish(|s| s.spawn(|_| nest(levels - 1, orphan))),
            _ => join(|| (), || nest(levels - 1, orphan)).1,
        }
    }
    run_under(&RESILIENT, pool(3, 2), |_, _| {
        let orphan = || {
            kill(P1).unwrap();
            linger();
            panic!("orphan");
        };
        let result = try_at(P1, || nest(200, &orphan));
        assert_eq!(failures(result), [died(P1), panicked(P2, "orphan")]);
    });
}

#[test]
fn an_orphan_is_adopted_through_a_chain_of_dead_places() {
    const LAST: Place = Place::new(4);
    let orders = [
        [1, 2, 3],
        [1, 3, 2],
        [2, 1, 3],
        [2, 3, 1],
        [3, 1, 2],
        [3, 2, 1],
    ];
    for (protocol, order) in RESILIENT.into_iter().flat_map(|p| orders.map(|o| (p, o))) {
        run(pool(5, 1).protocol(protocol), move |_| {
            let result = try_at(P1, || {
                through(&[P2, P3, LAST], || {
                    order
                        .map(Place::new)
                        .into_iter()
                        .try_for_each(kill)
                        .unwrap();
                    linger();
                    panic!("orphan");
                })
            });
            let expected = [died(P1), died(P2), died(P3), panicked(LAST, "orphan")];
            assert_eq!(failures(result), expected, "{protocol}, {order:?}");
        });
    }
}

#[test]
fn an_orphan_may_go_on_spawning() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        let ended = Counter::default();
        let result = try_at(P1, || {
            finish(|s| {
                s.async_at(P2, |s| {
                    kill(P1).unwrap();
                    for place in places() {
                        s.async_at(place, |_| {
                            at(P3, linger);
                            ended.bump();
                        });
                    }
                });
            })
        });
        assert_eq!((failures(result), ended.get()), (vec![died(P1)], 3));
    });
}

/// The dead frame waits for the orphan, so the orphan must not wait for the whole dead place.
#[test]
fn an_orphan_may_wait_in_a_finish_that_lost_a_task_at_its_dead_parent() {
    run_under(&RESILIENT, pool(3, 1).max_threads_per_place(1), |_, _| {
        let mut inner = Vec::new();
        let outer = try_finish(|_| {
            through(&[P1, P2], || {
                inner = failures(try_at(P1, || kill(here())));
            })
        });
        assert_eq!((failures(outer), inner), (vec![died(P1)], vec![died(P1)]));
    });
}

#[test]
fn a_task_outlives_the_dead_place_that_sent_it() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let ([started, killed], ended) = (gates(), Gate::default());
        let result = try_finish(|s| {
            s.async_at(P1, |s| {
                s.async_at(P2, |_| {
                    started.open();
                    killed.wait();
                    linger();
                    ended.open();
                });
                blocking(|| killed.wait());
            });
            started.wait();
            kill(P1).unwrap();
            killed.open();
        });
        assert_eq!(failures(result), [died(P1)]);
        assert!(ended.is_open());
    });
}
