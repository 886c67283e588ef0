//! The ends of remote tasks, against each other and against the root.

use async_finish::check::internals::{Bound, Insides, end_race, explore, set_up, start_race};
use async_finish::{Builder, Place, Protocol, finish};

use super::props::{Gate, HOME, Mark, P1, P2, many_places, run};

fn two_workers_each(places: usize, protocol: Protocol) -> Builder {
    many_places(places, protocol).workers_per_place(2)
}

/// The report comes before the body's end, while the root listens, or once it has parked.
fn a_report_against_the_root(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let (go, mark) = (&Gate::new(), Mark::default());
            let pen = mark.pen();
            set_up();
            finish(|s| {
                s.async_at(P1, move |_| {
                    go.wait();
                    pen.write();
                });
                start_race();
                go.open();
            });
            assert!(mark.ran());
        });
    });
}

test_under!(a_report_against_the_root {
    default: Bound::tiers(3, 4),
    spmd: Bound::tiers(3, 4),
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});

/// A task ends as its child arrives at another place. The root, which is parked, must stay so
/// for as long as the child runs.
fn an_end_against_its_childs_arrival(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(3, protocol), |_| {
            let child = Mark::default();
            let pen = child.pen();
            set_up();
            finish(|s| {
                s.async_at(P1, |s| {
                    start_race();
                    s.async_at(P2, move |_| {
                        end_race();
                        pen.write();
                    });
                });
            });
            assert!(child.ran());
        });
    });
}

test_under!(an_end_against_its_childs_arrival {
    default: Bound::NONE,
    place0: Bound::tiers(3, 4),
    optimistic: Bound::NONE,
});

/// The body is busy, so the two senders read its place's mail between them.
fn two_reports_to_a_busy_home(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(3, protocol), |runtime| {
            let tasks = [P1, P2].map(|place| (place, Gate::new(), Mark::default()));
            set_up();
            finish(|s| {
                for (place, go, mark) in &tasks {
                    let pen = mark.pen();
                    s.async_at(*place, move |_| {
                        go.wait();
                        pen.write();
                    });
                }
                start_race();
                tasks.iter().for_each(|(_, go, _)| go.open());
                end_race();
                // Takes the driver's lock, and so sees what the last reader did.
                runtime.stats();
                assert!(!Insides::of(runtime).has_shared_work(HOME));
            });
            assert!(tasks.iter().all(|(.., mark)| mark.ran()));
        });
    });
}

test_under!(two_reports_to_a_busy_home {
    default: Bound::quick(3),
    spmd: Bound::NONE,
    place0: Bound::quick(3),
    optimistic: Bound::quick(3),
});

/// A task at place 1 and one at `second` end at once, while the root is parked.
fn two_ends(builder: Builder, bound: Bound, second: Place) {
    explore(bound, move || {
        run(builder.clone(), |_| {
            let (go, marks) = (&Gate::new(), <[Mark; 2]>::default());
            let [first_pen, second_pen] = marks.each_ref().map(Mark::pen);
            set_up();
            finish(|s| {
                s.async_at(P1, move |_| {
                    go.wait();
                    first_pen.write();
                });
                s.async_at(second, move |_| {
                    start_race();
                    go.open();
                    second_pen.write();
                });
            });
            assert!(marks.iter().all(Mark::ran));
        });
    });
}

fn two_places_end_at_once(protocol: Protocol, bound: Bound) {
    two_ends(many_places(3, protocol), bound, P2);
}

test_under!(two_places_end_at_once {
    default: Bound::NONE,
    spmd: Bound::NONE,
    place0: Bound::tiers(3, 4),
    optimistic: Bound::tiers(3, 4),
});

fn two_workers_end_at_once(protocol: Protocol, bound: Bound) {
    two_ends(two_workers_each(2, protocol), bound, P1);
}

test_under!(two_workers_end_at_once {
    default: Bound::tiers(2, 3),
    spmd: Bound::tiers(2, 3),
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});

/// Place 1 reports a spawn at place 2, while a task from there comes to its other worker and
/// ends too. If the second report overtook the first, the root would see no task left.
fn two_workers_report_in_order(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(two_workers_each(3, protocol), |_| {
            let (go, [second, third]) = (&Gate::new(), &<[Mark; 2]>::default());
            let pen = second.pen();
            set_up();
            finish(|s| {
                s.async_at(P1, move |s| {
                    s.async_at(P2, move |s| {
                        go.wait();
                        s.async_at(P1, third.task());
                        pen.write();
                    });
                    start_race();
                    go.open();
                });
            });
            assert!(second.ran() && third.ran());
        });
    });
}

test_under!(two_workers_report_in_order {
    default: Bound::tiers(2, 2),
    place0: Bound::tiers(2, 2),
    optimistic: Bound::tiers(2, 2),
});

/// A task arrives as the last of its visit ends. It joins that visit, or starts the next.
#[test]
fn an_arrival_against_the_last_settle() {
    let messages = explore(Bound::tiers(2, 2), || {
        run(two_workers_each(2, Protocol::Default), |runtime| {
            let (go, mark) = (Gate::new(), Mark::default());
            set_up();
            finish(|s| {
                s.async_at(P1, |_| go.wait());
                start_race();
                go.open();
                s.async_at(P1, mark.task());
                end_race();
            });
            assert!(mark.ran());
            runtime.stats().messages
        })
    });
    // The two tasks, and one report or two.
    assert_eq!(messages, [3, 4]);
}
