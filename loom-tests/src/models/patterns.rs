//! The handshakes of cancellation and of futures.

use std::sync::Mutex;

use async_finish::check::internals::{
    Bound, Insides, end_race, explore, is_alert, set_up, start_race, use_up_stack,
};
use async_finish::{FailureKind, Protocol, TaskHandle, blocking, finish, kill, try_finish};

use super::props::{
    Gate, HOME, Mark, P1, capped, failures, lower_the_wire, many_places, one_place, panic_quietly,
    run,
};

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
                    // Before the pop, whose stand-in for a compiler fence would order this too.
                    assert!(!saw_it || is_alert(s));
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

/// The task is private to the spawner's deque, where its waiter and its spawner both go for it.
#[test]
fn a_fetch_against_the_owners_pop() {
    let stolen = explore(Bound::tiers(3, 4), || {
        run(one_place(2), |_| {
            let (go, mark, slot) = (Gate::new(), Mark::default(), Slot::default());
            set_up();
            finish(|s| {
                s.spawn(|_| {
                    go.wait();
                    slot.take().wait().unwrap();
                    assert!(mark.ran());
                });
                lower_the_wire();
                start_race();
                slot.put(s.future(mark.task()));
                go.open();
            });
            mark.was_stolen()
        })
    });
    assert_eq!(stolen, [false, true]);
}

/// The waiter has no stack for its task, and races an idle worker for it.
#[test]
fn a_waiter_low_on_stack_leaves_its_future() {
    explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let mark = Mark::default();
            use_up_stack();
            finish(|s| {
                s.future(mark.task()).wait().unwrap();
                assert!(mark.was_stolen());
                end_race();
            });
        });
    });
}

/// The same at a full cap, which is passed for that task alone.
#[test]
fn a_waiter_low_on_stack_has_the_cap_passed_for_its_future() {
    explore(Bound::tiers(2, 3), || {
        run(capped(1, 1), |_| {
            let (mark, resume) = (Mark::default(), Gate::new());
            use_up_stack();
            set_up();
            finish(|s| {
                s.spawn(|_| blocking(|| resume.wait()));
                blocking(start_race);
                s.future(mark.task()).wait().unwrap();
                assert!(mark.was_stolen());
                end_race();
                resume.open();
            });
        });
    });
}

/// Place 1's only thread waits for a future at home, which needs place 1. The task for that is
/// still in the mail, or not yet sent, when the place stalls.
#[test]
fn a_wait_for_a_future_against_a_rescue() {
    let threads = explore(Bound::tiers(2, 3), || {
        run(capped(2, 1), |runtime| {
            let (go, mark) = (Gate::new(), Mark::default());
            set_up();
            finish(|s| {
                s.async_at(P1, |s| {
                    let future = s.future_at(HOME, |_| {
                        go.wait();
                        finish(|s| s.async_at(P1, mark.task()));
                    });
                    start_race();
                    go.open();
                    future.wait().unwrap();
                    end_race();
                });
            });
            assert!(mark.ran());
            Insides::of(runtime).threads(P1)
        })
    });
    assert_eq!(threads, [2]);
}

/// Passes a handle to a task that is already running. A gate orders that; this doesn't.
#[derive(Default)]
struct Slot(Mutex<Option<TaskHandle<()>>>);

impl Slot {
    fn put(&self, handle: TaskHandle<()>) {
        *self.0.lock().unwrap() = Some(handle);
    }

    fn take(&self) -> TaskHandle<()> {
        self.0.lock().unwrap().take().unwrap()
    }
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
