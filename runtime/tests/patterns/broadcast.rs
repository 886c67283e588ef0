//! `broadcast` and `PlaceLocal`.

use std::sync::{Barrier, Mutex};

use async_finish::{PlaceLocal, at, blocking, broadcast, here, kill, places, try_finish};

use crate::common::sync::{Counter, burst};
use crate::common::*;
use crate::{die_at, distant, single_file};

#[test]
fn every_place_is_called_at_once_and_answers_in_order() {
    for count in [1, 2, 17] {
        run_under(&ALL, single_file(count), |_, _| {
            let all_there = Barrier::new(places().len());
            let results = broadcast(|| (all_there.wait(), here()).1);
            assert!(results.into_iter().eq(places().zip(places())));
        });
    }
}

#[test]
fn broadcasts_nest_under_a_lock_and_under_spmd() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let calls = Mutex::new(0);
        broadcast(|| {
            let mut calls = blocking(|| calls.lock().unwrap());
            *calls += broadcast(here).len();
        });
        assert_eq!(*calls.lock().unwrap(), 9);
    });
}

#[test]
fn every_panic_is_reported_and_the_other_results_are_dropped() {
    run_under(&ALL, pool(4, 1), |_, _| {
        let dropped = Counter::default();
        let make = || {
            assert!(here().index().is_multiple_of(2), "odd");
            dropped.token()
        };
        let expected = [panicked(P1, "odd"), panicked(P3, "odd")];
        assert_eq!(failures(try_finish(|_| broadcast(make))), expected);
        assert_eq!(failures(try_finish(|_| PlaceLocal::new(make))), expected);
        assert_eq!(dropped.get(), 4);
    });
}

#[test]
fn a_death_fails_the_broadcast_under_way_and_later_ones_skip_the_place() {
    run_under(&RESILIENT, distant(3), |_, _| {
        let result = try_finish(|_| broadcast(|| die_at(P1)));
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!(broadcast(here), [(P0, P0), (P2, P2)]);
    });
}

#[test]
fn a_value_is_made_at_its_place_and_shared_by_its_threads() {
    run_under(&ALL, pool(3, 2), |_, _| {
        let local = PlaceLocal::new(|| (here(), Counter::default()));
        assert_eq!(local.get().0, P0);
        for place in places() {
            burst(place, place.index() + 2, || {
                blocking(|| local.get().1.bump())
            });
        }
        let values = local
            .into_values()
            .map(|(place, (maker, uses))| (place, maker, uses.get()));
        assert_eq!(
            Vec::from_iter(values),
            [(P0, P0, 2), (P1, P1, 3), (P2, P2, 4)]
        );
    });
}

#[test]
fn only_places_that_were_alive_have_a_value_and_each_is_dropped_once() {
    run_under(&RESILIENT, pool(4, 1), |_, _| {
        let dropped = Counter::default();
        kill(P1).unwrap();
        let local = PlaceLocal::new(|| (here(), Mutex::new(dropped.token())));
        kill(P2).unwrap();
        assert_eq!((at(P3, || local.get().0), dropped.get()), (P3, 0));
        assert!(local.into_values().map(|(place, _)| place).eq([P0, P2, P3]));
        assert_eq!(dropped.get(), 3);
    });
}

#[test]
fn a_place_without_a_value_is_named() {
    let local = run(pool(1, 1), |_| PlaceLocal::new(|| 0));
    run(pool(2, 1), move |_| {
        let message: String = payload_of(|| at(P1, || *local.get()));
        assert_mentions(&message, &["PlaceLocal", "place 1"]);
    });
}
