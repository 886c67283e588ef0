//! The handshakes of the waits that keep no turn.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};

use async_finish::check::internals::{
    Bound, Insides, Parker, Unparker, end_race, explore, set_up, start_race, until_quiet,
};
use async_finish::{
    Atomic, FailureKind, Finish, Protocol, blocking, finish, kill, submit, try_finish,
};

use super::props::{Gate, HOME, Mark, P1, failures, many_places, one_place, run};

/// Two inputs end as they are linked. Whichever of three threads is last queues the dependant, once.
#[test]
fn inputs_end_against_their_linking() {
    explore(Bound::tiers(1, 2), || {
        run(many_places(2, Protocol::Default), |_| {
            let (gates, marks) = ([Gate::new(), Gate::new()], <[Mark; 3]>::default());
            let input = |index: usize| {
                gates[index].wait();
                marks[index].pen().write();
            };
            set_up();
            finish(|s| {
                let inputs = [s.future(|_| input(0)), s.future_at(P1, |_| input(1))];
                blocking(|| {
                    start_race();
                    gates.iter().for_each(Gate::open);
                });
                drop(s.future_after(inputs, |_, _| {
                    assert!(marks[0].ran() && marks[1].ran());
                    marks[2].pen().write();
                }));
            });
            assert!(marks[2].ran());
        })
    });
}

/// The waiter has the only permit. It must not offer that before the dependant can take it.
#[test]
fn a_loan_against_a_release() {
    explore(Bound::tiers(1, 2), || {
        run(many_places(2, Protocol::Default), |_| {
            let mark = Mark::default();
            set_up();
            let result = Finish::new().limit(1).run(|s| {
                s.spawn(|s| {
                    let (input, pen) = (s.future_at(P1, |_| ()), mark.pen());
                    let last = s.future_after([input], move |_, _| pen.write());
                    start_race();
                    last.wait().unwrap();
                    assert!(mark.ran());
                    end_race();
                })
            });
            assert_eq!(failures(result), []);
        })
    });
}

/// The waiter and an idle worker go for each task of a chain.
#[test]
fn a_wait_against_a_chain() {
    let stolen = explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let mark = Mark::default();
            finish(|s| {
                let (input, pen) = (s.future(|_| ()), mark.pen());
                let last = s.future_after([input], move |_, _| pen.write());
                last.wait().unwrap();
                let stolen = mark.was_stolen();
                end_race();
                stolen
            })
        })
    });
    assert_eq!(stolen, [false, true]);
}

struct Unparks(Unparker);

impl Wake for Unparks {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// The job ends before, between or after two polls. Only the second's waker has a listener.
#[test]
fn a_poll_against_a_jobs_end() {
    let polls = explore(Bound::tiers(4, 6), || {
        run(one_place(1), |_| {
            let (mark, parker) = (Arc::new(Mark::default()), Parker::new());
            let (written, latest) = (
                Arc::clone(&mark),
                Waker::from(Arc::new(Unparks(parker.unparker()))),
            );
            let mut job = submit(move || written.pen().write());
            let mut poll = |waker| Pin::new(&mut job).poll(&mut Context::from_waker(waker));
            let mut polls = 1;
            if poll(Waker::noop()).is_pending() {
                polls += 1;
                while poll(&latest).is_pending() {
                    parker.park(None);
                    polls += 1;
                }
            }
            assert!(mark.was_stolen());
            polls
        })
    });
    assert_eq!(polls, [1, 2, 3]);
}

/// A detached job submits another while its runtime is being dropped.
#[test]
fn a_drop_against_the_last_job() {
    explore(Bound::tiers(3, 5), || {
        let (runtime, mark) = (one_place(1).build().unwrap(), Arc::new(Mark::default()));
        let written = Arc::clone(&mark);
        drop(runtime.submit(move || drop(submit(move || written.pen().write()))));
        drop(runtime);
        assert!(mark.ran());
    });
}

/// A job drops the runtime as another ends. The last of the two shuts it down.
#[test]
fn a_drop_in_a_job_against_anothers_end() {
    explore(Bound::tiers(2, 3), || {
        let runtime = one_place(2).build().unwrap();
        let (insides, slot) = (Insides::of(&runtime), Arc::new(Mutex::new(None)));
        let gates = [(); 2].map(|()| Arc::new(Gate::new()));
        set_up();
        let jobs = [Some(Arc::clone(&slot)), None]
            .into_iter()
            .zip(gates.clone());
        let jobs = Vec::from_iter(jobs.map(|(slot, gate)| {
            runtime.submit(move || {
                gate.wait();
                let runtime = slot.and_then(|slot| slot.lock().unwrap().take());
                drop(runtime);
            })
        }));
        *slot.lock().unwrap() = Some(runtime);
        start_race();
        gates.iter().for_each(|gate| gate.open());
        until_quiet();
        assert_eq!(insides.threads(HOME), 0);
        jobs.into_iter().for_each(|job| job.wait().unwrap());
    });
}

/// One worker, and two tasks that each wait for the other's action, or for its lock.
#[test]
fn a_when_against_an_action() {
    explore(Bound::tiers(3, 4), || {
        run(one_place(1).detect_blocking(false), |_| {
            let turn = Atomic::new(0);
            finish(|s| {
                s.spawn(|_| {
                    turn.atomic(|turn| *turn = 1);
                    turn.when(|&turn| turn == 2, |turn| *turn = 3);
                });
                turn.when(|&turn| turn == 1, |turn| *turn = 2);
            });
            assert_eq!(turn.into_inner(), 3);
        })
    });
}

/// The place dies as its task goes to sleep on a condition that never holds.
#[test]
fn a_when_against_a_death() {
    explore(Bound::tiers(3, 4), || {
        run(many_places(2, Protocol::Optimistic), |_| {
            let (go, never) = (Gate::new(), Atomic::new(false));
            set_up();
            let result = try_finish(|s| {
                s.async_at(P1, |_| {
                    go.wait();
                    never.when(|&holds| holds, |_| ());
                });
                start_race();
                go.open();
                kill(P1).unwrap();
                end_race();
            });
            assert_eq!(failures(result), [(FailureKind::DeadPlace, P1)]);
        })
    });
}
