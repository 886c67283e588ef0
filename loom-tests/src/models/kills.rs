//! A death against each step of a task's life.
//!
//! Every finish must return, with each closure dropped, and may be `Ok` only if all its tasks ran.

use async_finish::check::internals::{self, Bound, Insides, end_race, explore, set_up, start_race};
use async_finish::{
    FailureKind, FinishError, Place, Protocol, blocking, finish, join, kill, try_finish,
};

use super::props::{Gate, HOME, Mark, P1, P2, failures, many_places, run, thread};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    /// The task was dropped unrun, and the finish reported the death.
    Dropped,
    /// The task ran, and the finish reported the death.
    Void,
    /// The task ran, and the finish lost nothing.
    Done,
}

use Outcome::{Done, Dropped, Void};

fn outcome(result: Result<(), FinishError>, victim: Place, task: &Mark) -> Outcome {
    let failures = failures(result);
    if failures.is_empty() {
        assert!(task.ran(), "a task was lost, and nobody was told");
        return Done;
    }
    assert_eq!(failures, [(FailureKind::DeadPlace, victim)]);
    if task.ran() { Void } else { Dropped }
}

fn against_a_delivery(protocol: Protocol, bound: Bound) {
    let outcomes = explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let mark = Mark::default();
            let result = try_finish(|s| {
                s.async_at(P1, mark.task());
                kill(P1).unwrap();
            });
            outcome(result, P1, &mark)
        })
    });
    assert_eq!(outcomes, [Dropped, Void, Done]);
}

test_under!(against_a_delivery {
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});

/// The place's one thread runs an outer finish's task, which ends only after the inner finish has.
fn behind_a_running_task(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let (go, mark) = (Gate::new(), Mark::default());
            set_up();
            let outer = try_finish(|s| {
                s.async_at(P1, |_| go.wait());
                start_race();
                let inner = try_finish(|s| {
                    s.async_at(P1, mark.task());
                    kill(P1).unwrap();
                });
                assert_eq!(outcome(inner, P1, &mark), Dropped);
                end_race();
                go.open();
            });
            assert_eq!(failures(outer), [(FailureKind::DeadPlace, P1)]);
        });
    });
}

test_under!(behind_a_running_task {
    place0: Bound::NONE,
    optimistic: Bound::NONE,
});

/// A task at place 1 spawns at place 2, as one of the two dies.
fn against_a_spawn(protocol: Protocol, bound: Bound, victim: Place) -> Vec<Outcome> {
    explore(bound, move || {
        run(many_places(3, protocol), |_| {
            let (go, mark) = (Gate::new(), Mark::default());
            set_up();
            let result = try_finish(|s| {
                s.async_at(P1, |s| {
                    go.wait();
                    s.async_at(P2, mark.task());
                });
                start_race();
                go.open();
                kill(victim).unwrap();
            });
            outcome(result, victim, &mark)
        })
    })
}

fn of_the_spawner(protocol: Protocol, bound: Bound) {
    assert_eq!(against_a_spawn(protocol, bound, P1), [Dropped, Void, Done]);
}

test_under!(of_the_spawner {
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 2),
});

fn of_a_spawns_target(protocol: Protocol, bound: Bound) {
    assert_eq!(against_a_spawn(protocol, bound, P2), [Dropped, Void, Done]);
}

test_under!(of_a_spawns_target {
    place0: Bound::tiers(2, 2),
    optimistic: Bound::tiers(2, 2),
});

/// The root is parked, and the kill comes from outside.
fn against_an_end(protocol: Protocol, bound: Bound) {
    let outcomes = explore(bound, move || {
        run(many_places(2, protocol), |runtime| {
            let (mark, mut killer) = (Mark::default(), None);
            let (pen, insides) = (mark.pen(), Insides::of(runtime));
            set_up();
            let result = try_finish(|s| {
                let killer = &mut killer;
                s.async_at(P1, move |_| {
                    start_race();
                    *killer = Some(thread(move || insides.kill(P1)));
                    pen.write();
                });
            });
            let outcome = outcome(result, P1, &mark);
            internals::join(killer.unwrap());
            outcome
        })
    });
    assert_eq!(outcomes, [Void, Done]);
}

test_under!(against_an_end {
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});

/// The body kills, and stays open until both the kill and the end are through.
fn against_an_end_under_the_body(protocol: Protocol, bound: Bound) {
    let outcomes = explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let (go, mark) = (&Gate::new(), Mark::default());
            let pen = mark.pen();
            set_up();
            let result = try_finish(|s| {
                s.async_at(P1, move |_| {
                    go.wait();
                    pen.write();
                });
                start_race();
                go.open();
                kill(P1).unwrap();
                end_race();
            });
            outcome(result, P1, &mark)
        })
    });
    assert_eq!(outcomes, [Void, Done]);
}

test_under!(against_an_end_under_the_body {
    place0: Bound::quick(4),
    optimistic: Bound::quick(4),
});

/// The inner finish's home dies. Its task, now an orphan, still borrows from the dead frame.
fn against_a_nested_finish(protocol: Protocol, bound: Bound) {
    let outcomes = explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let (go, orphan) = (Gate::new(), Mark::default());
            set_up();
            let result = try_finish(|s| {
                s.async_at(P1, |_| {
                    go.wait();
                    let frame = ReadOnDrop(Mark::default());
                    let pens = [orphan.pen(), frame.0.pen()];
                    finish(|s| s.async_at(HOME, move |_| pens.iter().for_each(|pen| pen.write())));
                });
                // The orphan needs this place's turn.
                blocking(|| {
                    start_race();
                    go.open();
                    kill(P1).unwrap();
                });
            });
            outcome(result, P1, &orphan)
        })
    });
    assert_eq!(outcomes, [Dropped, Void, Done]);
}

test_under!(against_a_nested_finish {
    place0: Bound::tiers(2, 2),
    optimistic: Bound::tiers(2, 2),
});

/// Checks its mark even if its frame unwinds.
struct ReadOnDrop(Mark);

impl Drop for ReadOnDrop {
    fn drop(&mut self) {
        self.0.ran();
    }
}

/// The second closure is private when its place dies, so nothing but the wire can stop it.
#[test]
fn a_join_at_a_place_that_dies() {
    explore(Bound::tiers(1, 2), || {
        run(many_places(2, Protocol::Optimistic), |_| {
            let mark = Mark::default();
            let result = try_finish(|s| {
                s.async_at(P1, |_| {
                    finish(|s| s.spawn(|_| ()));
                    let pen = mark.pen();
                    join(|| kill(P1).unwrap(), move || pen.write());
                });
            });
            assert_eq!(outcome(result, P1, &mark), Dropped);
        });
    });
}
