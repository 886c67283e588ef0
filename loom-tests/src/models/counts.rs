//! The counts that decide when a wait ends.

use async_finish::check::internals::{
    Bound, end_race, explore, has_shared_tasks, set_up, start_race, with_either_fence,
};
use async_finish::{FailureKind, finish, join, try_finish};

use super::props::{Gate, HOME, Mark, failures, lower_the_wire, one_place, panic_quietly, run};

#[test]
fn finish_against_the_last_stolen_task() {
    let stolen = explore(Bound::tiers(3, 5), || {
        run(one_place(2), |_| {
            let mark = Mark::default();
            finish(|s| s.spawn(mark.task()));
            mark.was_stolen()
        })
    });
    assert_eq!(stolen, [false, true]);
}

/// The owner may steal the child back, as the thief goes to pop it.
#[test]
fn finish_against_a_thief_that_spawns() {
    let stolen = explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let [parent, child] = &<[Mark; 2]>::default();
            let pen = parent.pen();
            finish(|s| {
                s.spawn(move |s| {
                    s.spawn(child.task());
                    pen.write();
                });
            });
            (parent.was_stolen(), child.was_stolen())
        })
    });
    assert!(stolen.contains(&(true, false)) && stolen.contains(&(true, true)));
}

#[test]
fn join_against_a_thief() {
    let stolen = explore(Bound::tiers(3, 4), || {
        run(one_place(2), |_| {
            let mark = Mark::default();
            let pen = mark.pen();
            let second = move || {
                pen.write();
                2
            };
            assert_eq!(join(|| 1, second), (1, 2));
            mark.was_stolen()
        })
    });
    assert_eq!(stolen, [false, true]);
}

/// The second closure is private when the thief comes, and is taken by force or on request.
#[test]
fn a_private_join_against_a_thief() {
    with_either_fence(|| {
        let stolen = explore(Bound::tiers(3, 4), || {
            run(one_place(2), |_| {
                let (go, mark) = (Gate::new(), Mark::default());
                set_up();
                finish(|s| {
                    s.spawn(|_| go.wait());
                    lower_the_wire();
                    let pen = mark.pen();
                    let first = || {
                        start_race();
                        go.open();
                    };
                    join(first, move || pen.write());
                    let stolen = mark.was_stolen();
                    end_race();
                    stolen
                })
            })
        });
        assert_eq!(stolen, [false, true]);
    });
}

/// A finish whose tasks are private has a count of zero, until a thief shares them in its stead.
#[test]
fn a_private_finish_against_a_thief() {
    with_either_fence(|| {
        let stolen = explore(Bound::tiers(2, 3), || {
            run(one_place(2), |_| {
                let (go, marks) = (Gate::new(), <[Mark; 2]>::default());
                set_up();
                finish(|s| {
                    s.spawn(|_| go.wait());
                    lower_the_wire();
                    finish(|s| {
                        marks.iter().for_each(|mark| s.spawn(mark.task()));
                        start_race();
                        go.open();
                    });
                    let stolen = marks.each_ref().map(Mark::was_stolen);
                    end_race();
                    stolen
                })
            })
        });
        assert_eq!(stolen, [[false, false], [true, false], [true, true]]);
    });
}

/// Only the first spawn at a busy place is shared. A second finish finds the wire down.
#[test]
fn tasks_that_nobody_wants_stay_private() {
    explore(Bound::NONE, || {
        run(one_place(1), |_| {
            finish(|_| {
                lower_the_wire();
                let mut is_shared = true;
                for _ in 0..2 {
                    finish(|s| {
                        s.spawn(|_| ());
                        is_shared = has_shared_tasks(s);
                    });
                    assert!(!is_shared);
                }
            });
        });
    });
}

#[test]
fn two_tasks_panic_at_once() {
    explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let result = try_finish(|s| {
                s.spawn(|_| panic_quietly());
                s.spawn(|_| panic_quietly());
            });
            assert_eq!(failures(result), [(FailureKind::Panic, HOME); 2]);
        });
    });
}
