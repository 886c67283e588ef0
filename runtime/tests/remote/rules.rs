//! `cancel`, `fail_fast` and `limit`, for remote tasks.

use std::sync::Mutex;

use async_finish::{
    Finish, Place, PlaceHandle, Protocol, Scope, blocking, call, finish, here, is_cancelled, kill,
    places, remote, try_finish,
};

use crate::anywhere::anywhere;
use crate::common::sync::Gate;
use crate::common::*;
use crate::functions::{note, open, pass, place};
use crate::tasks::{Do, notes};

fn await_cancellation() {
    blocking(|| eventually("the finish is cancelled", is_cancelled));
}

/// Tells `opener`'s gate that it runs, and goes on until it is told to stop. Nothing runs after that.
#[remote]
fn work_until_stopped(s: &Scope<'_>, started: PlaceHandle<Gate>, opener: Place) {
    call(opener, open::task(started)).unwrap();
    await_cancellation();
    assert!(s.is_cancelled());
    s.spawn(|_| note(99));
    note(1);
}

/// The same, in finishes of their own at each of `route`, which are not themselves cancelled.
#[remote]
fn work_inside(s: &Scope<'_>, started: PlaceHandle<Gate>, mut route: Vec<Place>) {
    if let Some(next) = route.pop() {
        return call(next, work_inside::task(started, route)).unwrap();
    }
    call(P0, open::task(started)).unwrap();
    await_cancellation();
    assert!(!s.is_cancelled());
    s.spawn(|_| note(2));
    assert!(call(next_place(), ask_if_cancelled::task()).unwrap());
}

#[remote]
fn ask_if_cancelled() -> bool {
    is_cancelled()
}

/// Opens a finish with a task at each other place, and has `stopper` cancel it, or fail.
#[remote]
fn stop_from(stopper: Place, by_failing: bool) {
    let gates = Vec::from_iter(places().map(|_| PlaceHandle::new()));
    let result = Finish::new().fail_fast().run(|s| {
        for (place, gate) in places().zip(&gates) {
            s.send(place, work_until_stopped::task(**gate, here()));
            pass(**gate);
        }
        s.send(
            stopper,
            if by_failing {
                Do::Panic("first".into())
            } else {
                Do::Cancel
            },
        );
    });
    assert_eq!(
        failures(result),
        Vec::from_iter(by_failing.then(|| panicked(stopper, "first")))
    );
    assert_eq!(Vec::from_iter(places().map(notes)), [[1]; 4]);
    assert!(places().all(|place| !call(place, ask_if_cancelled::task()).unwrap()));
}

#[test]
fn a_cancellation_or_a_first_failure_reaches_every_place() {
    anywhere(&ALL, |_, _| {
        for (home, stopper) in [(P0, P0), (P0, P2), (P1, P0), (P1, P1), (P3, P2)] {
            call(home, stop_from::task(stopper, false)).unwrap();
            call(home, stop_from::task(stopper, true)).unwrap();
        }
        let started = PlaceHandle::new();
        finish(|s| {
            s.send(P1, work_inside::task(*started, vec![P3, P0, P2]));
            pass(*started);
            s.send(P2, Do::Cancel);
        });
        assert_eq!(notes(P3), [2]);
    });
}

#[remote]
fn lose_a_task(victim: Place) {
    let started = PlaceHandle::new();
    let result = Finish::new().fail_fast().run(|s| {
        s.send(P0, work_until_stopped::task(*started, here()));
        pass(*started);
        s.send(victim, Do::Kill(victim));
    });
    assert_eq!(failures(result), [died(victim)]);
    assert_eq!(notes(P0), [1]);
}

#[test]
fn a_death_is_a_first_failure_only_if_it_costs_a_task() {
    anywhere(&RESILIENT, |_, _| {
        call(P1, lose_a_task::task(P2)).unwrap();
        // It is dead already.
        lose_a_task(P2);
        let unharmed = Finish::new().fail_fast().run(|s| {
            s.send(P1, Do::AwaitDeath(P3));
            kill(P3).unwrap();
            s.send(P1, Do::Note(3));
        });
        assert_eq!((failures(unharmed), notes(P1)), (vec![], vec![3]));
    });
}

/// At place 0: the tasks that are under way, the most that ever were, and how many have ended.
type Gauge = PlaceHandle<Mutex<[usize; 3]>>;

#[remote]
fn gauge(gauge: Gauge, enters: Option<bool>) -> [usize; 3] {
    let value = gauge.get_or_init(Mutex::default);
    let [now, most, ended] = &mut *value.lock().unwrap();
    match enters {
        Some(true) => (*now, *most) = (*now + 1, (*now + 1).max(*most)),
        Some(false) => (*now, *ended) = (*now - 1, *ended + 1),
        None => {}
    }
    [*now, *most, *ended]
}

/// Stays under way until `company` tasks have been at once, and spawns and sends a tree.
#[remote]
fn be_counted(s: &Scope<'_>, meter: Gauge, company: usize, depth: u32) {
    let read = |enters| call(P0, gauge::task(meter, enters)).unwrap();
    read(Some(true));
    if let Some(depth) = depth.checked_sub(1) {
        s.spawn(move |s| be_counted(s, meter, company, depth));
        s.send(next_place(), be_counted::task(meter, company, depth));
    }
    blocking(|| eventually("the limit is reached", || read(None)[1] >= company));
    read(Some(false));
}

#[remote]
fn check_limit(limit: usize, depth: u32) {
    let meter = Gauge::new();
    let read = || call(P0, gauge::task(*meter, None)).unwrap();
    let (tasks, each) = (24, (2 << depth) - 1);
    let body = |s: &Scope| {
        for (sent, place) in places().cycle().take(tasks).enumerate() {
            s.send(place, be_counted::task(*meter, limit, depth));
            // The body is held back, so neither end has a backlog.
            assert!(
                depth > 0 || sent - read()[2].min(sent) < 2 * limit,
                "{sent} {:?}",
                read()
            );
        }
    };
    Finish::new().limit(limit).run(body).unwrap();
    assert_eq!(read(), [0, limit, tasks * each]);
}

#[remote]
fn wait_for_a_future(s: &Scope<'_>, hops: u32) -> Place {
    match hops.checked_sub(1) {
        Some(hops) => s
            .remote_future(next_place(), wait_for_a_future::task(hops))
            .wait()
            .unwrap(),
        None => here(),
    }
}

#[test]
fn a_limit_holds_over_all_places_and_is_reached() {
    anywhere(&ALL, |_, protocol| {
        let depth = if protocol == Protocol::Spmd { 0 } else { 2 };
        for (home, limit, depth) in [
            (P0, 1, 0),
            (P0, 6, 0),
            (P2, 3, 0),
            (P0, 1, depth),
            (P1, 7, depth),
        ] {
            call(home, check_limit::task(limit, depth)).unwrap();
        }
        // A future starts on the permit of the task that waits for it.
        let one = Finish::new().limit(1).protocol(Protocol::Default);
        let reached = one.run(|s| {
            let early = s.remote_future(P3, place::task());
            s.spawn(|_| assert_eq!(early.wait().unwrap(), P3));
            s.remote_future(P1, wait_for_a_future::task(5))
                .wait()
                .unwrap()
        });
        assert_eq!(reached.unwrap(), P2);

        let stopped = one.fail_fast().run(|s| {
            s.send(P1, Do::Panic("first".into()));
            while !s.is_cancelled() {
                s.send(P1, Do::Here);
            }
        });
        assert_eq!(failures(stopped), [panicked(P1, "first")]);
    });
}

#[remote]
fn orphan(s: &Scope<'_>, home: Place) {
    (0..5).for_each(|n| s.spawn(move |_| note(n)));
    kill(home).unwrap();
}

#[remote]
fn leave_orphans() {
    _ = Finish::new()
        .limit(1)
        .run(|s| s.send(P3, orphan::task(here())));
}

#[test]
fn a_death_strands_no_permit() {
    anywhere(&RESILIENT, |_, _| {
        let result = Finish::new().limit(1).run(|s| {
            s.send(P2, Do::Kill(P2));
            (0..20).for_each(|_| {
                [P1, P2]
                    .into_iter()
                    .for_each(|place| s.send(place, Do::Note(1)))
            });
        });
        assert_eq!((failures(result), notes(P1).len()), (vec![died(P2)], 20));

        assert_eq!(
            failures(try_finish(|s| s.send(P1, leave_orphans::task()))),
            [died(P1)]
        );
        assert_eq!(notes(P3).len(), 5);
    });
}

/// Calls along `route`, and at its end kills `victims` and waits to be stopped.
#[remote]
fn be_orphaned(mut route: Vec<Place>, victims: Vec<Place>) {
    match route.pop() {
        Some(next) => _ = call(next, be_orphaned::task(route, victims)),
        None => {
            victims.into_iter().for_each(|victim| kill(victim).unwrap());
            await_cancellation();
            note(4);
        }
    }
}

#[test]
fn orphans_hear_that_their_adopter_is_stopped() {
    anywhere(&RESILIENT, |_, _| {
        // Only the second death costs the finish a task of its own.
        let task = be_orphaned::task(vec![P3, P2], vec![P2, P1]);
        let result = Finish::new().fail_fast().run(|s| s.send(P1, task));
        assert_eq!(
            (failures(result), notes(P3)),
            (vec![died(P1), died(P2)], vec![4])
        );
    });
}
