//! Places that die: what is lost, what is reported, and what goes on.

use std::thread;
use std::time::Duration;

use async_finish::{
    FinishError, Place, Protocol, Scope, at, blocking, finish, finish_with, here, join, kill,
    places, try_at, try_finish,
};

use crate::common::sync::{Counter, Gate, OnDrop, counters, gates};
use crate::common::*;

/// Counts what becomes of a test's tasks.
#[derive(Default)]
struct Fates {
    ran: Counter,
    dropped: Counter,
}

impl Fates {
    fn task<'s>(&'s self) -> impl FnOnce(&Scope<'s>) + Send + 's {
        let token = self.dropped.token();
        move |_| {
            self.ran.bump();
            drop(token);
        }
    }

    fn ran_and_dropped(&self) -> (usize, usize) {
        (self.ran.get(), self.dropped.get())
    }
}

#[test]
fn only_a_resilient_runtime_can_kill() {
    let fragile = [Protocol::Default, Protocol::Spmd];
    run_under(&fragile, pool(2, 1), |runtime, protocol| {
        let under_place0 = finish_with(Protocol::Place0, |_| kill(P1)).unwrap();
        for result in [kill(P1), runtime.kill(P1), under_place0] {
            let parts = ["place 1", &protocol.to_string(), "place0 and optimistic"];
            assert_mentions(&result.unwrap_err().to_string(), &parts);
        }
        assert!(!at(P1, || here().is_dead()));
    });
}

#[test]
fn place_0_cannot_be_killed() {
    run_under(&RESILIENT, pool(2, 1), |runtime, _| {
        for result in [runtime.kill(P0), at(P1, || kill(P0))] {
            assert_mentions(&result.unwrap_err().to_string(), &["place 0", "store"]);
        }
        assert!(!P0.is_dead());
    });
}

#[test]
fn a_death_shows_everywhere_and_killing_twice_is_harmless() {
    run_under(&RESILIENT, pool(3, 1), |runtime, _| {
        let deaths = || Vec::from_iter(places().map(Place::is_dead));
        for _ in 0..2 {
            kill(P1).unwrap();
            runtime.kill(P1).unwrap();
            assert_eq!(deaths(), [false, true, false]);
            assert_eq!(at(P2, deaths), [false, true, false]);
        }
    });
}

#[test]
fn tasks_for_a_dead_place_are_dropped_and_reported_once_per_place() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        kill(P1).unwrap();
        kill(P3).unwrap();
        for home in [P0, P2] {
            let fates = Fates::default();
            let result = at(home, || {
                let result = try_finish(|s| {
                    for place in places().cycle().take(20) {
                        s.async_at(place, fates.task());
                    }
                });
                assert_eq!(fates.ran_and_dropped(), (10, 20));
                result
            });
            assert_eq!(failures(result), [died(P1), died(P3)]);
        }
    });
}

#[test]
fn a_call_at_a_dead_place_fails() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        kill(P1).unwrap();
        assert_eq!(failures(try_at(P1, here)), [died(P1)]);
        let error: FinishError = payload_of(|| at(P1, here));
        assert_eq!(failures::<()>(Err(error)), [died(P1)]);

        let nested = try_finish(|s| {
            for place in [P0, P2] {
                s.async_at(place, |_| at(P1, || ()));
            }
        });
        assert_eq!(failures(nested), [died(P1)]);
    });
}

#[test]
fn a_place_may_kill_itself_and_its_results_are_void() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let dropped = Counter::default();
        let result = try_at(P1, || {
            kill(here()).unwrap();
            dropped.token()
        });
        assert_eq!((failures(result), dropped.get()), (vec![died(P1)], 1));

        let result = try_at(P2, || {
            kill(here()).unwrap();
            panic!("void");
        });
        assert_eq!(failures(result), [died(P2)]);
    });
}

#[test]
fn a_dead_place_drops_its_queued_tasks_and_those_it_spawns() {
    run_under(&RESILIENT, pool(3, 1).detect_blocking(false), |_, _| {
        let ([holding, killed], fates) = (gates(), Fates::default());
        let result = try_finish(|s| {
            s.async_at(P1, |s| {
                (0..10).for_each(|_| s.spawn(fates.task()));
                holding.open();
                killed.wait();
                places().for_each(|place| s.async_at(place, fates.task()));
            });
            holding.wait();
            (0..10).for_each(|_| s.async_at(P1, fates.task()));
            // The place's only worker is still held, so this shows that `kill` doesn't wait.
            kill(P1).unwrap();
            killed.open();
        });
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!(fates.ran_and_dropped(), (0, 23));
    });
}

#[test]
fn a_finish_outlasts_its_running_task_at_a_dead_place() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let mut borrowed = 0;
        let result = try_at(P1, || {
            kill(here()).unwrap();
            linger();
            borrowed = 1;
        });
        assert_eq!((failures(result), borrowed), (vec![died(P1)], 1));
    });
}

#[test]
fn a_finish_does_not_wait_for_a_strangers_task_at_a_dead_place() {
    let builder = pool(2, 1).max_threads_per_place(1).detect_blocking(false);
    run_under(&RESILIENT, builder, |_, _| {
        let ([holding, released], fates) = (gates(), Fates::default());
        let outer = try_finish(|s| {
            s.async_at(P1, |_| {
                holding.open();
                released.wait();
            });
            holding.wait();
            let inner = try_finish(|s| {
                s.async_at(P1, fates.task());
                kill(P1).unwrap();
            });
            released.open();
            assert_eq!(failures(inner), [died(P1)]);
            assert_eq!(fates.ran_and_dropped(), (0, 1));
        });
        assert_eq!(failures(outer), [died(P1)]);
    });
}

#[test]
fn a_task_at_a_dead_place_unwinds_out_of_its_next_wait() {
    run_under(&RESILIENT, pool(5, 1), |_, _| {
        let waits: [fn(); 4] = [
            || finish(|s| s.spawn(|_| ())),
            || drop(try_finish(|_| ())),
            || join(|| (), || ()).0,
            || drop(try_at(P0, || ())),
        ];
        for (victim, wait) in places().skip(1).zip(waits) {
            let [unwound, went_on] = counters();
            let result = try_at(victim, || {
                let _token = unwound.token();
                kill(here()).unwrap();
                wait();
                went_on.bump();
            });
            assert_eq!(failures(result), [died(victim)]);
            assert_eq!((unwound.get(), went_on.get()), (1, 0));
        }
    });
}

#[test]
fn a_destructor_may_wait_while_a_dead_place_unwinds() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let mut joined = (0, 0);
        let result = try_at(P1, || {
            let _cleanup = OnDrop::new(|| joined = finish(|_| join(|| 1, || 2)));
            kill(here()).unwrap();
            finish(|_| ());
        });
        assert_eq!((failures(result), joined), (vec![died(P1)], (1, 2)));
    });
}

#[test]
fn surviving_tasks_are_awaited_and_their_panics_reported() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let killed = Gate::default();
        let result = try_finish(|s| {
            for survivor in [P0, P2] {
                s.async_at(survivor, |_| {
                    blocking(|| killed.wait());
                    linger();
                    panic!("survivor");
                });
            }
            s.async_at(P1, |_| {
                kill(here()).unwrap();
                killed.open();
            });
        });
        let expected = [panicked(P0, "survivor"), died(P1), panicked(P2, "survivor")];
        assert_eq!(failures(result), expected);
    });
}

#[test]
fn a_finish_that_lost_nothing_succeeds() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        let (killed, fates) = (Gate::default(), Fates::default());
        let result = try_finish(|s| {
            s.async_at(P2, |s| {
                killed.wait();
                s.async_at(P0, fates.task());
            });
            // Place 1 has done work for an inner finish, and place 3 none at all.
            finish(|s| s.async_at(P1, fates.task()));
            kill(P1).unwrap();
            kill(P3).unwrap();
            killed.open();
        });
        assert_eq!(failures(result), []);
        assert_eq!(fates.ran_and_dropped(), (2, 2));
    });
}

#[test]
fn a_task_in_transit_is_run_or_reported_when_either_end_dies() {
    const LATENCY: Duration = Duration::from_millis(2);
    for protocol in RESILIENT {
        for (victim, halves) in [P1, P2]
            .into_iter()
            .flat_map(|p| (0..10).map(move |n| (p, n)))
        {
            run(pool(3, 1).protocol(protocol).latency(LATENCY), move |_| {
                let (sent, fates) = (Gate::default(), Fates::default());
                let result = try_finish(|s| {
                    s.async_at(P1, |s| {
                        s.async_at(P2, fates.task());
                        sent.open();
                    });
                    sent.wait();
                    // Moves the death along the task's journey. Any moment must do.
                    thread::sleep(LATENCY / 2 * halves);
                    kill(victim).unwrap();
                });
                let (failures, (ran, dropped)) = (failures(result), fates.ran_and_dropped());
                assert!(
                    dropped == 1 && (failures == [died(victim)] || failures.is_empty() && ran == 1),
                    "{protocol}: {victim} died, ran {ran}, dropped {dropped}, {failures:?}"
                );
            });
        }
    }
}

#[test]
fn a_lost_closures_destructor_may_panic_or_wait() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        kill(P1).unwrap();
        let dropped = Counter::default();
        let result = try_finish(|s| {
            let captures = (
                OnDrop::new(|| drop(try_at(P2, || ()))),
                OnDrop::new(|| panic!("drop")),
                dropped.token(),
            );
            s.async_at(P1, move |_| drop(captures));
        });
        // The panic counts if the closure was dropped at a live place.
        let failures = failures(result);
        let alone = failures == [died(P1)];
        assert!(
            alone || failures == [panicked(P0, "drop"), died(P1)],
            "{failures:?}"
        );
        assert_eq!(dropped.get(), 1);
    });
}

#[test]
fn all_places_but_one_may_die_at_once_under_load() {
    /// Goes round the places until it is lost.
    fn wander<'s>(s: &Scope<'s>, hops: &'s Counter) {
        hops.bump();
        s.async_at(next_place(), move |s| {
            drop(try_at(next_place(), || ()));
            wander(s, hops);
        });
    }
    run_under(&RESILIENT, pool(6, 1), |runtime, _| {
        let hops = Counter::default();
        let result = thread::scope(|threads| {
            for victim in places().skip(1) {
                let hops = &hops;
                threads.spawn(move || {
                    eventually("the tasks have spread", || hops.get() > 300);
                    runtime.kill(victim).unwrap();
                });
            }
            try_finish(|s| (0..30).for_each(|_| wander(s, &hops)))
        });
        let failures = failures(result);
        let possible = Vec::from_iter(places().skip(1).map(died));
        assert!(!failures.is_empty() && failures.iter().all(|seen| possible.contains(seen)));
        assert!(failures.windows(2).all(|pair| pair[0] != pair[1]));
        assert_eq!(fib(12), 144);
    });
}

#[test]
fn lost_work_can_be_redone_on_the_survivors() {
    run_under(&RESILIENT, pool(4, 2), |runtime, _| {
        let mut results = [None; 24];
        for victim in [Some(P1), Some(P3), None] {
            // Listed now, or the victim could be dead before it has been dealt its share.
            let survivors = Vec::from_iter(places().filter(|place| !place.is_dead()));
            let missing = results.iter_mut().filter(|result| result.is_none());
            let work = move || {
                if Some(here()) == victim {
                    kill(here()).unwrap();
                }
                fib(10)
            };
            finish(|s| {
                for (result, place) in missing.zip(survivors.into_iter().cycle()) {
                    s.spawn(move |_| *result = try_at(place, work).ok());
                }
            });
            await_no_records(runtime);
            assert_eq!(results.contains(&None), victim.is_some());
        }
        assert_eq!(results, [Some(55); 24]);
    });
}
