//! `Clock`.

use std::sync::Mutex;
use std::thread;

use async_finish::{Clock, Place, Protocol, Scope, finish, finish_with, kill, places, try_finish};

use crate::common::sync::{Counter, Gate, OnDrop, gates};
use crate::common::*;
use crate::{die_at, distant};

/// The phase of each step that the members took, in the order in which they took them.
#[derive(Default)]
struct Log(Mutex<Vec<u64>>);

impl Log {
    fn take_steps(&self, clock: &mut Clock, steps: usize) {
        for _ in 0..steps {
            self.0.lock().unwrap().push(clock.phase());
            clock.advance();
        }
    }

    /// Spawns a member that takes some steps and leaves.
    fn member<'s>(&'s self, s: &Scope<'s>, place: Place, clock: &Clock, steps: usize) {
        let mut clock = clock.register();
        s.async_at(place, move |_| self.take_steps(&mut clock, steps));
    }

    /// Checks that no phase began before the last had ended, and returns the size of each.
    #[track_caller]
    fn members_by_phase(self) -> Vec<usize> {
        let steps = self.0.into_inner().unwrap();
        assert!(steps.is_sorted(), "{steps:?}");
        steps.chunk_by(u64::eq).map(<[_]>::len).collect()
    }
}

#[test]
fn members_at_all_places_keep_in_step_however_few_the_workers() {
    for workers in [1, 2] {
        run_under(&ALL, pool(3, workers), |runtime, _| {
            let log = Log::default();
            finish(|s| {
                let clock = Clock::new();
                for place in places().cycle().take(12) {
                    log.member(s, place, &clock, 100);
                }
            });
            assert_eq!(log.members_by_phase(), [12; 100]);
            // A thread for each member and the workers, not one for each wait.
            assert!(runtime.stats().threads <= 12 + 3 * 3);
        });
    }
}

#[test]
fn a_lone_member_never_waits_and_needs_no_runtime() {
    let mut clock = Clock::default();
    drop(clock.register());
    (0..1000).for_each(|_| clock.advance());
    assert_eq!((clock.phase(), clock.register().phase()), (1000, 1000));
}

#[test]
fn members_join_and_leave_between_phases() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let log = Log::default();
        finish(|s| {
            let mut clock = Clock::new();
            for steps in [4, 1, 5] {
                log.member(s, P1, &clock, steps);
                log.take_steps(&mut clock, 1);
            }
        });
        assert_eq!(log.members_by_phase(), [2, 3, 3, 2, 1, 1, 1]);
    });
}

#[test]
fn a_plain_thread_can_be_a_member() {
    run(pool(2, 1), |_| {
        let log = Log::default();
        thread::scope(|threads| {
            let clock = Clock::new();
            let (log, mut outsider) = (&log, clock.register());
            threads.spawn(move || log.take_steps(&mut outsider, 50));
            finish(move |s| log.member(s, P1, &clock, 50));
        });
        assert_eq!(log.members_by_phase(), [2; 50]);
    });
}

#[test]
fn a_waiting_member_runs_no_task_so_it_may_hold_a_lock() {
    run_under(&ALL, pool(1, 1), |_, _| {
        let (log, order) = (Log::default(), Mutex::new(Vec::new()));
        finish(|s| {
            let (mut clock, mut held) = (Clock::new(), order.lock().unwrap());
            s.spawn(|_| order.lock().unwrap().push("task"));
            log.member(s, P0, &clock, 3);
            log.take_steps(&mut clock, 3);
            held.push("holder");
        });
        assert_eq!(*order.lock().unwrap(), ["holder", "task"]);
    });
}

#[test]
fn a_member_that_panics_or_breaks_spmds_rule_leaves() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let log = &Log::default();
        let result = finish_with(Protocol::Spmd, |s| {
            let mut clock = Clock::new();
            let (mut first, mut second) = (clock.register(), clock.register());
            s.async_at(P1, move |_| {
                log.take_steps(&mut first, 1);
                panic!("a member");
            });
            s.async_at(P2, move |s| {
                log.take_steps(&mut second, 2);
                log.member(s, P0, &second, 9);
            });
            log.take_steps(&mut clock, 4);
        });
        assert_eq!(failures(result), [panicked(P1, "a member"), violated(P2)]);
        assert_eq!(*log.0.lock().unwrap(), [0, 0, 0, 1, 1, 2, 3]);
    });
}

#[test]
fn a_cancelled_member_leaves() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let log = Log::default();
        finish(|s| {
            let mut clock = Clock::new();
            s.cancel();
            places().for_each(|place| log.member(s, place, &clock, 3));
            log.take_steps(&mut clock, 3);
        });
        assert_eq!(log.members_by_phase(), [1; 3]);
    });
}

#[test]
fn a_member_leaves_if_its_place_is_dead_dies_on_its_way_or_dies_under_it() {
    run_under(&RESILIENT, distant(5), |_, _| {
        let (log, killed) = (Log::default(), Gate::default());
        kill(P1).unwrap();
        let result = try_finish(|s| {
            let mut clock = Clock::new();
            for place in [P1, P2, P3] {
                let (log, killed, mut clock) = (&log, &killed, clock.register());
                s.async_at(place, move |_| {
                    killed.wait();
                    clock.advance();
                    die_at(P3);
                    log.take_steps(&mut clock, 9);
                });
            }
            kill(P2).unwrap();
            killed.open();
            log.member(s, Place::new(4), &clock, 4);
            log.take_steps(&mut clock, 4);
        });
        assert_eq!(failures(result), [died(P1), died(P2), died(P3)]);
        assert_eq!(log.members_by_phase(), [2, 3, 2, 2]);
    });
}

#[test]
fn a_member_that_dies_while_it_waits_is_not_counted_off_twice() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let ([waiting, left], passed) = (&gates(), &Counter::default());
        let result = try_finish(|s| {
            let mut clock = Clock::new();
            let (victim, mut survivor) = (clock.register(), clock.register());
            s.async_at(P1, move |_| {
                let _witness = OnDrop::new(|| left.open());
                waiting.open();
                { victim }.advance();
                passed.bump();
            });
            s.async_at(P2, move |_| {
                survivor.advance();
                passed.bump();
            });
            waiting.wait();
            linger();
            kill(P1).unwrap();
            left.wait();
            linger();
            assert_eq!(passed.get(), 0);
            clock.advance();
        });
        assert_eq!((failures(result), passed.get()), (vec![died(P1)], 1));
    });
}

#[test]
fn a_destructor_at_a_dead_place_can_advance() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let log = Log::default();
        let result = try_finish(|s| {
            let mut clock = Clock::new();
            let (log, mut member) = (&log, clock.register());
            s.async_at(P1, move |_| {
                let _last_words = OnDrop::new(|| log.take_steps(&mut member, 2));
                die_at(P1);
                finish(|_| ());
            });
            log.take_steps(&mut clock, 3);
        });
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!(log.members_by_phase(), [2, 2, 1]);
    });
}
