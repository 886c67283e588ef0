//! Whole programs over several places, from the first spawn to the last thread's sleep.

use async_finish::check::internals::{Bound, explore};
use async_finish::{FailureKind, Place, Protocol, Scope, finish, finish_with, here, try_finish};

use super::props::{HOME, Mark, P1, P2, failures, many_places, panic_quietly, run};

fn one_remote_task(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let mark = Mark::default();
            finish(|s| s.async_at(P1, mark.task()));
            assert!(mark.was_stolen());
        });
    });
}

test_under!(one_remote_task {
    default: Bound::tiers(3, 4),
    spmd: Bound::tiers(3, 4),
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});

/// A task at place 1 sends another to `target`.
fn relay(protocol: Protocol, bound: Bound, target: Place) {
    explore(bound, move || {
        run(many_places(target.index().max(1) + 1, protocol), |_| {
            let [first, second] = &<[Mark; 2]>::default();
            let (first_pen, second_pen) = (first.pen(), second.pen());
            let last = move |_: &Scope<'_>| {
                assert_eq!(here(), target);
                second_pen.write();
            };
            finish(|s| {
                s.async_at(P1, move |s| {
                    match protocol {
                        // Its rule allows this only under a finish of the remote task's own.
                        Protocol::Spmd => s.spawn(move |_| finish(|s| s.async_at(target, last))),
                        _ => s.async_at(target, last),
                    }
                    first_pen.write();
                });
            });
            assert!(first.ran() && second.ran());
        });
    });
}

fn a_chain_through_two_places(protocol: Protocol, bound: Bound) {
    relay(protocol, bound, P2);
}

test_under!(a_chain_through_two_places {
    default: Bound::tiers(2, 3),
    spmd: Bound::tiers(2, 3),
    place0: Bound::tiers(2, 2),
    optimistic: Bound::tiers(2, 2),
});

fn a_task_sent_back_home(protocol: Protocol, bound: Bound) {
    relay(protocol, bound, HOME);
}

test_under!(a_task_sent_back_home {
    default: Bound::tiers(2, 2),
    spmd: Bound::tiers(2, 2),
    place0: Bound::tiers(2, 2),
    optimistic: Bound::tiers(2, 2),
});

fn a_nested_remote_finish(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(3, protocol), |_| {
            let outer = Mark::default();
            let pen = outer.pen();
            finish(|s| {
                s.async_at(P1, move |_| {
                    let inner = Mark::default();
                    finish(|s| s.async_at(P2, inner.task()));
                    assert!(inner.ran());
                    pen.write();
                });
            });
            assert!(outer.ran());
        });
    });
}

test_under!(a_nested_remote_finish {
    default: Bound::tiers(2, 3),
    spmd: Bound::tiers(2, 3),
    place0: Bound::tiers(2, 2),
    optimistic: Bound::tiers(2, 2),
});

/// The task's child runs on, and the failure comes home with its place.
fn a_remote_panic(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let [parent, child] = &<[Mark; 2]>::default();
            let pen = parent.pen();
            let result = try_finish(|s| {
                s.async_at(P1, move |s| {
                    s.spawn(child.task());
                    pen.write();
                    panic_quietly();
                });
            });
            assert!(parent.ran() && child.ran());
            assert_eq!(failures(result), [(FailureKind::Panic, P1)]);
        });
    });
}

test_under!(a_remote_panic {
    default: Bound::tiers(2, 3),
    spmd: Bound::tiers(2, 3),
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});

/// `protocol` is the runtime's, which a resilient one uses for an SPMD finish too.
fn an_spmd_violation(protocol: Protocol, bound: Bound) {
    explore(bound, move || {
        run(many_places(2, protocol), |_| {
            let [rest, child] = &<[Mark; 2]>::default();
            let pen = rest.pen();
            let result = finish_with(Protocol::Spmd, |s| {
                s.async_at(P1, move |s| {
                    s.async_at(HOME, child.task());
                    pen.write();
                });
            });
            assert!(!rest.ran() && !child.ran());
            assert_eq!(failures(result), [(FailureKind::SpmdViolation, P1)]);
        });
    });
}

test_under!(an_spmd_violation {
    default: Bound::tiers(2, 3),
    spmd: Bound::tiers(2, 3),
    place0: Bound::tiers(2, 3),
    optimistic: Bound::tiers(2, 3),
});
