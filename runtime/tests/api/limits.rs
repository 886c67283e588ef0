//! `Finish::limit` and `spawn_fifo`.

use std::sync::{Barrier, Mutex, mpsc};

use async_finish::{FailureKind, Finish, Protocol, Scope, at, blocking, finish, here, join};
use async_finish::{kill, places};

use crate::common::sync::{Counter, Gate, Gauge, counters, gates};
use crate::common::*;

fn limit(tasks: usize) -> Finish {
    Finish::new().limit(tasks)
}

/// A task that fails unless `gauge` comes to count `tasks` at once.
fn occupy(gauge: &Gauge, tasks: usize) {
    gauge.inside(|| {
        eventually("the limit is reached", || gauge.peak() >= tasks);
        nap(1);
    });
}

#[test]
fn a_limit_is_reached_and_not_passed_at_all_places_together() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let ways_to_block: [fn(&(dyn Fn() + Sync)); 3] =
            [|f| f(), |f| blocking(f), |f| at(here(), || blocking(f))];
        for (tasks, way) in [1, 2, 7].into_iter().zip(ways_to_block) {
            let (gauge, ran) = (&Gauge::default(), &Counter::default());
            let task = move |_: &Scope| {
                way(&|| occupy(gauge, tasks));
                ran.bump();
            };
            let result = limit(tasks).run(|s| {
                for place in places().cycle().take(30) {
                    s.async_at(place, move |s| {
                        s.spawn(task);
                        s.spawn_fifo(task);
                        drop(s.future(task));
                        task(s);
                    });
                }
            });
            assert_eq!((failures(result), ran.get()), (vec![], 120));
            assert_eq!(gauge.peak(), tasks);
        }
    });
}

#[test]
fn as_many_tasks_as_the_limit_meet_on_one_worker() {
    run(pool(1, 1), |_| {
        let barrier = Barrier::new(50);
        let meet = |_: &Scope| _ = barrier.wait();
        limit(50)
            .run(|s| (0..200).for_each(|_| s.spawn(meet)))
            .unwrap();
    });
}

#[test]
fn the_body_cannot_run_ahead_of_its_tasks() {
    run_under(&ALL, pool(2, 2), |_, _| {
        for (place, inside_blocking) in [(P0, false), (P1, false), (P0, true)] {
            let dropped = Counter::default();
            let result = limit(4).run(|s| {
                for made in 1..=300 {
                    let token = dropped.token();
                    let spawn = || s.async_at(place, move |_| drop((nap(1), token)));
                    if inside_blocking {
                        blocking(spawn)
                    } else {
                        spawn()
                    }
                    assert!(made - dropped.get() <= 8);
                }
            });
            assert_eq!((failures(result), dropped.get()), (vec![], 300));
        }
    });
}

#[test]
fn a_tasks_spawn_never_waits() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let ran = Counter::default();
        let result = limit(1).run(|s| {
            s.spawn(|s| {
                (places().cycle().take(1000)).for_each(|place| s.async_at(place, |_| ran.bump()));
                assert_eq!(ran.get(), 0);
            })
        });
        assert_eq!((failures(result), ran.get()), (vec![], 1000));
    });
}

#[test]
fn a_waiting_body_runs_no_task_that_needs_the_rest_of_it() {
    run(pool(1, 1), |_| {
        let (sender, receiver) = mpsc::channel();
        let result = limit(2).run(|s| {
            s.spawn(move |_| assert_eq!(receiver.iter().count(), 100));
            for sender in vec![sender; 100] {
                s.spawn(move |_| sender.send(()).unwrap());
            }
        });
        assert_eq!(failures(result), []);
    });
}

#[test]
fn a_tree_of_tasks_is_never_queued_whole() {
    fn grow<'s>(s: &Scope<'s>, depth: u32, counts: &'s [Counter; 2]) {
        let [spawned, started] = counts;
        assert!(spawned.get() - started.get() <= 14);
        for _ in (0..2).filter(|_| depth > 0) {
            spawned.bump();
            s.spawn(move |s| {
                started.bump();
                grow(s, depth - 1, counts);
            });
        }
    }
    run(pool(1, 2), |_| {
        let counts = counters();
        limit(1).run(|s| s.spawn(|s| grow(s, 14, &counts))).unwrap();
        assert_eq!(counts[1].get(), (1 << 15) - 2);
    });
}

#[test]
fn inner_finishes_are_not_limited() {
    run(pool(1, 2), |_| {
        let barrier = Barrier::new(4);
        let meet = || _ = blocking(|| barrier.wait());
        let inner = || finish(|s| (0..2).for_each(|_| s.spawn(|_| meet())));
        limit(1)
            .run(|s| s.spawn(|_| _ = join(inner, inner)))
            .unwrap();
    });
}

#[test]
fn limits_nest_at_a_cap_of_one() {
    fn leaves(depth: u32, count: &Counter) {
        let child = |_: &Scope| match depth {
            0 => count.bump(),
            _ => leaves(depth - 1, count),
        };
        let result = limit(2).run(|s| {
            (places().cycle().take(6)).for_each(|place| s.async_at(place, child));
            s.future(child).wait().unwrap();
        });
        result.unwrap();
    }
    run_under(&ALL, pool(2, 1).max_threads_per_place(1), |_, _| {
        let count = Counter::default();
        leaves(2, &count);
        assert_eq!(count.get(), 7 * 7 * 7);
    });
}

#[test]
fn a_future_starts_in_the_stead_of_a_task_that_waits_for_it() {
    run_under(&UNCONFINED, pool(2, 2), |_, _| {
        for tasks in [1, 3] {
            let (gauge, sum) = (&Gauge::default(), &Counter::default());
            let result = limit(tasks).run(|s| {
                for place in places().cycle().take(40) {
                    s.spawn(move |s| {
                        let [near, far] = [here(), place]
                            .map(|place| s.future_at(place, |_| gauge.inside(|| sum.bump())));
                        near.wait().unwrap();
                        // From a task under this one, which may be on another thread.
                        join(|| nap(1), || far.wait().unwrap());
                    });
                }
            });
            assert_eq!((failures(result), sum.get()), (vec![], 80));
            assert!(gauge.peak() <= tasks);
        }
    });
}

#[test]
fn a_wait_inside_blocking_lends_its_permit_too() {
    run(pool(1, 1), |_| {
        let wait = |s: &Scope| assert_eq!(blocking(|| s.future(|_| 7).wait()).unwrap(), 7);
        limit(1).run(|s| s.spawn(wait)).unwrap();
    });
}

#[test]
fn a_busy_place_keeps_no_permit_from_another() {
    run(pool(2, 1).detect_blocking(false), |_| {
        let ([sent, hogging], ran) = (&gates(), &Counter::default());
        finish(|outer| {
            // Keeps place 1's only turn, once that place has a line.
            let hog = |_: &Scope| eventually("the other place goes on", || ran.get() == 9);
            let result = limit(1).run(|limited| {
                limited.spawn(|s| {
                    s.async_at(P1, |_| ());
                    at(P1, || ());
                    sent.open();
                    blocking(|| hogging.wait());
                    (0..9).for_each(|_| s.spawn(|_| ran.bump()));
                });
                blocking(|| sent.wait());
                outer.async_at(P1, move |s| _ = (hogging.open(), hog(s)));
            });
            assert_eq!(failures(result), []);
        });
    });
}

#[test]
fn cancelling_drops_queued_tasks_while_every_permit_is_held() {
    run(pool(1, 2), |_| {
        let (started, (sender, receiver)) = (&Gate::default(), mpsc::channel::<()>());
        let result = limit(1).run(|s| {
            s.spawn(move |_| assert!((started.open(), receiver.recv()).1.is_err()));
            started.wait();
            s.spawn(move |_| sender.send(()).unwrap());
            s.cancel();
        });
        assert_eq!(failures(result), []);
    });
}

#[test]
fn a_long_line_starves_no_task_from_elsewhere() {
    run(pool(2, 1), |_| {
        let (started, served) = (Gate::default(), Gate::default());
        let work = |_: &Scope| spin(1000 * u64::from((started.open(), !served.is_open()).1));
        finish(|s| {
            s.async_at(P1, |_| {
                limit(1)
                    .run(|s| s.spawn(|s| (0..200_000).for_each(|_| s.spawn(work))))
                    .unwrap()
            });
            started.wait();
            at(P1, || served.open());
        });
    });
}

#[test]
fn the_body_has_no_permit_to_lend() {
    run(pool(2, 2), |_| {
        let gauge = Gauge::default();
        let task = |_: &Scope| gauge.inside(|| nap(2));
        let result = limit(2).run(|s| {
            for place in places().cycle().take(20) {
                let [a, b, c] = [(); 3].map(|()| s.future_at(place, task));
                join(|| c.wait().unwrap(), || b.wait().unwrap());
                a.wait().unwrap();
            }
        });
        assert_eq!(failures(result), []);
        assert!(gauge.peak() <= 2);
    });
}

#[test]
fn panics_and_cancelling_give_permits_back() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let [ran, dropped] = &counters();
        let result = limit(1).run(|s| {
            for (index, place) in places().cycle().take(100).enumerate() {
                let token = dropped.token();
                s.async_at(place, move |s| {
                    let _token = token;
                    ran.bump();
                    if index == 10 {
                        s.cancel();
                    }
                    fail("each");
                });
            }
        });
        assert_eq!((failures(result).len(), dropped.get()), (ran.get(), 100));
        assert!((10..=12).contains(&ran.get()), "{}", ran.get());
    });
}

#[test]
fn a_death_gives_permits_back() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let [at_home, dropped] = &counters();
        let result = limit(2).run(|s| {
            for (index, place) in places().cycle().take(90).enumerate() {
                let token = dropped.token();
                s.async_at(place, move |_| {
                    let _token = token;
                    match index {
                        31 => kill(here()).unwrap(),
                        _ if here() == P0 => at_home.bump(),
                        _ => {}
                    }
                });
            }
        });
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!((at_home.get(), dropped.get()), (30, 90));
    });
}

#[test]
fn a_limited_finish_keeps_its_protocol() {
    run(pool(3, 1), |_| {
        let spmd = limit(1).protocol(Protocol::Spmd);
        let result = spmd.run(|s| s.async_at(P1, |s| s.async_at(P2, |_| ())));
        assert_eq!(
            result.unwrap_err().failures()[0].kind(),
            FailureKind::SpmdViolation
        );
    });
}

#[test]
fn a_task_that_respawns_for_ever_starves_no_other() {
    fn poll<'s>(s: &Scope<'s>, done: &'s Counter) {
        if done.get() < 2 {
            s.spawn(|s| poll(s, done));
        }
    }
    run(pool(2, 1), |_| {
        let done = Counter::default();
        let result = limit(1).run(|s| {
            s.spawn(|s| poll(s, &done));
            places().for_each(|place| s.async_at(place, |_| done.bump()));
        });
        assert_eq!(failures(result), []);
    });
}

#[test]
fn a_limit_of_zero_is_refused() {
    assert_eq!(
        payload_of::<&str, _>(|| limit(0)),
        "the limit is 0, but must be at least 1"
    );
}

#[test]
fn fifo_tasks_start_in_order() {
    // One task at a time, by the pool or by the limit.
    for (workers, options) in [(1, Finish::new()), (4, limit(1))] {
        for protocol in ALL {
            let options = options.clone();
            run(
                pool(2, workers).protocol(protocol).detect_blocking(false),
                move |_| {
                    for place in places() {
                        let order = &Mutex::new(Vec::new());
                        let note = |index| order.lock().unwrap().push(index);
                        let result = options.run(|s| {
                            s.async_at(place, |s| {
                                for index in 0..500 {
                                    s.spawn_fifo(move |s| {
                                        note(index);
                                        s.spawn_fifo(move |_| note(500 + index));
                                    });
                                }
                            })
                        });
                        assert_eq!(failures(result), []);
                        assert_eq!(*order.lock().unwrap(), Vec::from_iter(0..1000));
                    }
                },
            );
        }
    }
}

#[test]
fn fifo_tasks_that_each_wait_for_the_one_before_fit_in_the_workers() {
    run(
        pool(1, 2).max_threads_per_place(2).detect_blocking(false),
        |_| {
            let gates = Vec::from_iter((0..=2000).map(|_| Gate::default()));
            gates[0].open();
            finish(|s| {
                for pair in gates.windows(2) {
                    s.spawn_fifo(|_| {
                        pair[0].wait();
                        pair[1].open();
                    });
                }
            });
            assert!(gates[2000].is_open());
        },
    );
}
