//! Handing a turn over, and the comings and goings of threads.

use async_finish::check::internals::{
    self, Bound, Insides, end_race, explore, refuse_threads, set_up, start_race, take_stderr,
    time_out, until_quiet, use_up_stack,
};
use async_finish::{Runtime, at, blocking, finish};

use super::props::{
    Gate, HOME, Hog, Mark, P1, capped, has_one_turn, one_place, run, run_and_check, thread,
};

/// The caller resumes as its stand-in ends a task. The stand-in retires then, or after one more.
#[test]
fn resume_against_retire() {
    let took_one_more = explore(Bound::NONE, || {
        let program = |_: &Runtime| {
            let (go, next, last) = (Gate::new(), Hog::new(), Hog::new());
            set_up();
            finish(|s| {
                s.spawn(|s| {
                    s.spawn(|_| last.run());
                    s.spawn(|_| next.run());
                    go.wait();
                });
                blocking(|| {
                    start_race();
                    go.open();
                });
                end_race();
                let took_one_more = next.release();
                until_quiet();
                assert!(!last.release(), "two threads run in one turn");
                took_one_more
            })
        };
        run_and_check(one_place(1), program, has_one_turn)
    });
    assert_eq!(took_one_more, [false, true]);
}

/// Two threads see the same surplus. If both retired, the queued task would need a call.
#[test]
fn two_threads_retire_at_once() {
    explore(Bound::tiers(2, 3), || {
        let program = |_: &Runtime| {
            let (resume, go, done) = (Gate::new(), Gate::new(), Gate::new());
            set_up();
            finish(|s| {
                s.spawn(|_| blocking(|| resume.wait()));
                s.spawn(|_| go.wait());
                s.spawn(|_| done.open());
                blocking(|| {
                    start_race();
                    resume.open();
                    go.open();
                    end_race();
                    done.wait();
                });
            });
        };
        run_and_check(one_place(1), program, has_one_turn);
    });
}

/// A stand-in is started before the shutdown and joined by it, or not at all.
#[test]
fn shutdown_against_block() {
    let stolen = explore(Bound::tiers(2, 3), || {
        let (runtime, mark) = (one_place(1).build().unwrap(), Mark::default());
        let insides = Insides::of(&runtime);
        let closer = thread(move || {
            insides.shut_down();
            assert_eq!(insides.threads(HOME), 0);
        });
        runtime.run(|| {
            finish(|s| {
                s.spawn(mark.task());
                blocking(|| ());
            });
        });
        internals::join(closer);
        assert_eq!(runtime.stats().threads, 0);
        mark.was_stolen()
    });
    assert_eq!(stolen, [false, true]);
}

/// The worker may be starting, searching or on its way to sleep when its runtime is dropped.
#[test]
fn shutdown_against_a_worker_going_idle() {
    explore(Bound::tiers(3, 4), || {
        let runtime = one_place(2).build().unwrap();
        let insides = Insides::of(&runtime);
        runtime.run(|| finish(|s| s.spawn(|_| ())));
        drop(runtime);
        assert_eq!(insides.threads(HOME), 0);
    });
}

/// Two idle threads time out, at a place with one worker, as a task calls for one.
#[test]
fn a_time_out_against_a_call() {
    explore(Bound::tiers(2, 3), || {
        let program = |_: &Runtime| {
            let (resume, done) = (Gate::new(), Gate::new());
            set_up();
            finish(|s| {
                s.spawn(|_| blocking(|| resume.wait()));
                s.spawn(|_| resume.open());
                blocking(until_quiet);
            });
            finish(|s| {
                s.spawn(|_| done.open());
                start_race();
                assert_eq!(time_out(), 2);
                blocking(|| done.wait());
            });
        };
        run_and_check(one_place(1), program, |runtime| {
            while time_out() > 0 {
                until_quiet();
            }
            assert_eq!(runtime.stats().threads, 1);
            has_one_turn(runtime);
        });
    });
}

/// The one thread that place 1 may have waits for a task that comes back to it. It finds that
/// task before it parks, or is woken for it.
#[test]
fn a_waiter_at_the_cap_gets_its_task() {
    let threads = explore(Bound::tiers(2, 2), || {
        run(capped(2, 1), |runtime| {
            let mark = Mark::default();
            set_up();
            at(P1, || {
                let go = Gate::new();
                finish(|s| {
                    s.async_at(HOME, |_| {
                        go.wait();
                        finish(|s| s.async_at(P1, mark.task()));
                    });
                    start_race();
                    go.open();
                });
            });
            assert!(mark.ran());
            Insides::of(runtime).threads(P1)
        })
    });
    assert_eq!(threads, [1]);
}

/// That thread waits for a task at home, which is held up by a task that is no concern of its own.
#[test]
fn rescue_at_the_cap() {
    let threads = explore(Bound::tiers(2, 2), || {
        run(capped(2, 1), |runtime| {
            let (go, held_up) = (Gate::new(), Gate::new());
            set_up();
            finish(|s| {
                s.async_at(P1, |_| {
                    finish(|s| {
                        s.async_at(HOME, |_| held_up.wait());
                        go.wait();
                    });
                });
                blocking(until_quiet);
                finish(|s| {
                    start_race();
                    go.open();
                    s.async_at(P1, |_| {
                        end_race();
                        held_up.open();
                    });
                });
            });
            Insides::of(runtime).threads(P1)
        })
    });
    assert_eq!(threads, [2]);
}

/// Of place 1's two threads, one is blocked until a task has run, which only the other can run. It
/// arrives as that one is woken to read mail that holds none of its own.
#[test]
fn a_stalled_place_against_an_arrival() {
    explore(Bound::tiers(2, 3), || {
        run(capped(2, 2), |_| {
            let (go, released, resumed) = (Gate::new(), Gate::new(), Gate::new());
            set_up();
            finish(|outer| {
                outer.async_at(P1, |_| {
                    blocking(|| released.wait());
                    resumed.open();
                });
                outer.async_at(P1, |_| {
                    finish(|s| {
                        s.async_at(HOME, |s| {
                            go.wait();
                            s.async_at(P1, |_| released.open());
                            end_race();
                            // This task's report would have the mail read.
                            resumed.wait();
                        });
                    });
                });
                blocking(|| {
                    start_race();
                    outer.async_at(P1, |_| ());
                    go.open();
                });
            });
        });
    });
}

/// The only pool thread blocks on its child, and can get no stand-in. The caller runs the child,
/// whether or not it had parked by then.
#[test]
fn a_refused_thread_against_a_waiter() {
    let warnings = explore(Bound::tiers(2, 3), || {
        let program = |_: &Runtime| {
            let (go, resume) = (Gate::new(), Gate::new());
            set_up();
            finish(|s| {
                s.spawn(|s| {
                    go.wait();
                    s.spawn(|_| resume.open());
                    blocking(|| resume.wait());
                });
                blocking(start_race);
                refuse_threads(true);
                go.open();
            });
        };
        run_and_check(one_place(1), program, has_one_turn);
        take_stderr().len()
    });
    assert_eq!(warnings, [0, 1]);
}

/// A waiter can't run its own task. The monitor asks again, and the system has relented.
#[test]
fn a_refused_thread_is_asked_for_again() {
    explore(Bound::tiers(3, 4), || {
        let program = |runtime: &Runtime| {
            let (mark, mut insides) = (Mark::default(), Insides::of(runtime));
            use_up_stack();
            let system = thread(move || {
                until_quiet();
                refuse_threads(false);
                insides.look(HOME);
            });
            refuse_threads(true);
            finish(|s| s.spawn(mark.task()));
            assert!(mark.was_stolen());
            internals::join(system);
        };
        run_and_check(one_place(1), program, has_one_turn);
        assert_eq!(take_stderr().len(), 1);
    });
}
