//! Tasks that need each other get threads, by each of the pool's rules.

use async_finish::{Clock, Place, Runtime, at, blocking, finish, join, places};

use super::check;
use super::props::{Count, Latch, builder, run, several_places};

/// With the monitor blind, one lost call is a deadlock.
#[test]
fn tasks_that_say_they_block_all_meet() {
    check(0, |rng| {
        let (members, idlers) = (rng.usize(2..10), rng.usize(..20));
        let latch = Latch::new(members);
        run(builder(rng).detect_blocking(false), || {
            finish(|s| {
                for _ in 0..members {
                    s.spawn(|_| blocking(|| latch.meet()));
                    (0..idlers).for_each(|_| s.spawn(|_| ()));
                }
            });
        });
    });
}

/// No thread is stood in for, so each of the workers must be called.
#[test]
fn as_many_tasks_as_workers_run_at_once() {
    check(0, |rng| {
        let (workers, idlers) = (rng.usize(2..6), rng.usize(..40));
        let builder = builder(rng).workers_per_place(workers);
        run(builder.detect_blocking(false), || {
            for _ in 0..3 {
                let latch = Latch::new(workers);
                finish(|s| {
                    (0..idlers).for_each(|_| s.spawn(|_| ()));
                    (1..workers).for_each(|_| s.spawn(|_| latch.meet()));
                    latch.meet();
                });
            }
        });
    });
}

/// More than the allowance, so the last stand-ins are rationed.
#[test]
fn tasks_that_block_without_saying_so_all_meet() {
    check(0, |rng| {
        let (members, eager) = (rng.usize(3..9), rng.u8(..4) == 0);
        let latch = Latch::new(members);
        run(several_places(rng).eager_stand_ins(eager), || {
            let spawn = || finish(|s| (0..members).for_each(|_| s.spawn(|_| latch.meet())));
            at(Place::new(1), spawn);
        });
    });
}

#[test]
fn a_clock_keeps_its_members_in_step() {
    check(0, |rng| {
        let (members, arrivals) = (rng.usize(2..7), &Count::default());
        run(several_places(rng), || {
            finish(|s| {
                let clock = Clock::new();
                for place in places().cycle().take(members) {
                    let mut clock = clock.register();
                    s.async_at(place, move |_| {
                        for phase in 1..=3 {
                            arrivals.add();
                            clock.advance();
                            assert!(arrivals.get() >= phase * members);
                        }
                    });
                }
            });
        });
    });
}

/// The only thread of place 1 goes on spawning until the task in its inbox has run.
#[test]
fn an_inbox_does_not_starve() {
    check(0, |rng| {
        let (begun, served) = (Latch::new(1), Count::default());
        run(builder(rng).places(2).workers_per_place(1), || {
            finish(|s| {
                s.async_at(Place::new(1), |_| {
                    begun.count_down();
                    while served.get() == 0 {
                        join(|| (), || ());
                    }
                });
                blocking(|| begun.wait());
                s.async_at(Place::new(1), |_| _ = served.add());
            });
        });
    });
}

/// The waits that fill place 1's cap are deeper than the tasks that they need, so only time helps.
#[test]
fn lasting_waits_pass_the_cap() {
    check(0, |rng| {
        let members = rng.usize(3..5);
        let (latch, builder) = (Latch::new(members), builder(rng).places(2));
        run(
            builder.workers_per_place(1).max_threads_per_place(2),
            || {
                finish(|s| {
                    for _ in 0..members {
                        s.async_at(Place::new(1), |_| {
                            latch.count_down();
                            at(Place::new(0), || blocking(|| latch.wait()));
                        });
                    }
                });
            },
        );
    });
}

#[test]
fn every_thread_that_starts_also_exits() {
    check(0, |rng| {
        let (members, hooks) = (
            rng.usize(2..7),
            std::sync::Arc::new([(); 2].map(|()| Count::default())),
        );
        let hook = |index: usize| {
            let hooks = hooks.clone();
            move |_| _ = hooks[index].add()
        };
        run(
            builder(rng)
                .on_thread_start(hook(0))
                .on_thread_exit(hook(1)),
            || {
                for _ in 0..2 {
                    let latch = Latch::new(members);
                    finish(|s| (0..members).for_each(|_| s.spawn(|_| blocking(|| latch.meet()))));
                }
            },
        );
        assert!(hooks[0].get() >= members - 1);
        assert_eq!(hooks[0].get(), hooks[1].get());
    });
}

/// The jobs call into a second runtime, whose callers from outside come and go.
#[test]
fn a_runtime_waits_for_its_jobs() {
    check(0, |rng| {
        let (jobs, done) = (rng.usize(2..8), std::sync::Arc::new(Count::default()));
        let other = std::sync::Arc::new(builder(rng).build().unwrap());
        let runtime: Runtime = builder(rng).build().unwrap();
        for _ in 0..jobs {
            let (other, done) = (other.clone(), done.clone());
            drop(runtime.submit(move || other.run(|| join(|| done.add(), || done.add()))));
        }
        drop(runtime);
        assert_eq!(done.get(), 2 * jobs);
    });
}
