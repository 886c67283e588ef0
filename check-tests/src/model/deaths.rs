//! `kills` reaches every point, every place and every order.

use async_finish::check::Model;
use async_finish::check::sync::atomic::{AtomicBool, Ordering::SeqCst};
use async_finish::{Atomic, Place, Protocol, Runtime, finish, places, resilient_map, try_at};

use super::{assert_has, failure, outcomes};

const P1: Place = Place::new(1);

fn resilient(places: usize, protocol: Protocol) -> Runtime {
    let builder = Runtime::builder().places(places).protocol(protocol);
    builder.build().unwrap()
}

#[test]
fn a_place_dies_before_during_and_after_its_task() {
    for protocol in [Protocol::Place0, Protocol::Optimistic] {
        let ends = outcomes(Model::new().kills(1), move || {
            let ran = AtomicBool::new(false);
            let result = resilient(2, protocol).run(|| try_at(P1, || ran.store(true, SeqCst)));
            (ran.load(SeqCst), result.is_ok())
        });
        assert_eq!(ends, [(false, false), (true, false), (true, true)]);
    }
}

#[test]
fn any_places_die_but_no_more_than_asked() {
    let dead = |kills| {
        outcomes(Model::new().kills(kills), || {
            resilient(3, Protocol::Optimistic).run(|| {
                let dead = places().filter(|place| place.is_dead());
                Vec::from_iter(dead.map(Place::index))
            })
        })
    };
    assert_eq!(dead(0), [[0; 0]]);
    assert_eq!(dead(1), [&[][..], &[1], &[2]]);
    assert_eq!(dead(5), [&[][..], &[1], &[1, 2], &[2]]);
}

#[test]
fn a_death_ends_a_wait() {
    let ends = outcomes(Model::new().kills(1), || {
        let flag = Atomic::new(false);
        resilient(2, Protocol::Optimistic).run(|| {
            let result = async_finish::try_finish(|s| {
                s.async_at(P1, |_| finish(|_| flag.when(|&flag| flag, |_| ())));
                flag.atomic(|flag| *flag = true);
            });
            result.is_ok()
        })
    });
    assert_eq!(ends, [false, true]);
}

#[test]
fn the_library_redoes_lost_work() {
    let results = outcomes(Model::new().kills(1).preemptions(1), || {
        let runtime = resilient(2, Protocol::Optimistic);
        runtime.run(|| resilient_map(&[1, 2], |item| item * 10).unwrap())
    });
    assert_eq!(results, [[10, 20]]);
}

#[test]
fn a_failure_names_the_death() {
    let message = failure(Model::new().kills(1), || {
        let result = resilient(2, Protocol::Place0).run(|| try_at(P1, || ()));
        assert!(result.is_ok(), "work was lost");
    });
    assert_has(&message, &["work was lost", "place 1 is killed"]);
}

#[test]
fn deaths_where_there_can_be_none_are_an_error() {
    let programs: [fn(); 3] = [
        || drop(resilient(2, Protocol::Default)),
        || drop(resilient(1, Protocol::Optimistic)),
        || (),
    ];
    for program in programs {
        let message = failure(Model::new().kills(1), program);
        assert_has(&message, &["no place can die", "Protocol::Optimistic"]);
    }
}
