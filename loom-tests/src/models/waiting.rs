//! The handshakes of the waits that keep no turn.

use super::props::{Gate, Mark, P1, failures, many_places, one_place, run};
use crate::explore::{Bound, end_race, explore, set_up, start_race};
use crate::{Finish, Protocol, blocking, finish};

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
