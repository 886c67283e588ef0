//! The handshakes of cancellation and of futures.

use super::props::{Gate, Mark, P1, failures, many_places, one_place, panic_quietly, run};
use crate::explore::{Bound, end_race, explore, set_up, start_race};
use crate::{FailureKind, Protocol, blocking, finish, kill, try_finish};

/// A worker that has seen the finish cancelled starts none of its tasks.
#[test]
fn cancel_against_a_queued_task() {
    let saw_it = explore(Bound::NONE, || {
        run(one_place(2), |_| {
            let (go, mark, mut saw_it) = (Gate::new(), Mark::default(), false);
            set_up();
            let result = try_finish(|s| {
                s.spawn(|s| {
                    go.wait();
                    s.spawn(mark.task());
                    saw_it = s.is_cancelled();
                });
                // Makes the group's extra part first, as publishing that would order the alert too.
                s.spawn(|_| panic_quietly());
                blocking(start_race);
                go.open();
                s.cancel();
                end_race();
            });
            assert_eq!(failures(result).len(), 1);
            assert!(!(mark.ran() && saw_it));
            saw_it
        })
    });
    assert_eq!(saw_it, [false, true]);
}

#[test]
fn a_wait_against_its_future() {
    let stolen = explore(Bound::tiers(3, 4), || {
        run(one_place(2), |_| {
            let mark = Mark::default();
            finish(|s| {
                s.future(mark.task()).wait().unwrap();
                let stolen = mark.was_stolen();
                end_race();
                stolen
            })
        })
    });
    assert_eq!(stolen, [false, true]);
}

/// The task kills its own place and runs on. The wait must end meanwhile.
#[test]
fn a_wait_against_a_death() {
    explore(Bound::NONE, || {
        run(many_places(2, Protocol::Optimistic), |_| {
            let (go, end) = (Gate::new(), Gate::new());
            set_up();
            let result = try_finish(|s| {
                let future = s.future_at(P1, |_| {
                    go.wait();
                    kill(P1).unwrap();
                    end.wait();
                });
                start_race();
                go.open();
                assert_eq!(failures(future.wait()), [(FailureKind::DeadPlace, P1)]);
                end_race();
                end.open();
            });
            assert_eq!(failures(result), [(FailureKind::DeadPlace, P1)]);
        });
    });
}
