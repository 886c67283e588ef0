//! The resilient store.

use async_finish::{
    FinishError, Place, Protocol, ResilientStore, call, finish, kill, places, remote,
};

use crate::anywhere::{anywhere, assert_undeliverable};
use crate::common::*;
use crate::dice::Dice;
use crate::tasks::{Fussy, LIMIT, builder};

type Store = ResilientStore<Vec<u64>>;

#[remote]
fn put(store: Store, key: u64, value: Vec<u64>) -> Result<(), FinishError> {
    store.put(key, value)
}

#[remote]
fn get(store: Store, key: u64) -> Result<Option<Vec<u64>>, FinishError> {
    store.get(key)
}

#[test]
fn any_place_reads_what_any_wrote_until_the_last_is_left() {
    anywhere(&[Protocol::Optimistic], |_, _| {
        let store = Store::new();
        for key in 0..80 {
            let from = Place::new(key as usize / 20);
            call(from, put::task(*store, key, vec![key; 3])).unwrap();
        }
        (0..4).for_each(|key| store.remove(key).unwrap());
        for victim in [P2, P1, P3] {
            kill(victim).unwrap();
            let readers = places().filter(|place| !place.is_dead()).cycle();
            for (key, from) in (0..84).zip(readers) {
                let expected = (4..80).contains(&key).then(|| vec![key; 3]);
                assert_eq!(call(from, get::task(*store, key)).unwrap(), expected);
            }
            store.repair().unwrap();
        }
    });
}

#[test]
fn a_value_that_cannot_travel_leaves_the_old_one() {
    run_under(&ALL, builder(Protocol::Default), |_, _| {
        // The longest has three bytes of length in front.
        let (bytes, longest) = (ResilientStore::new(), LIMIT - 3);
        bytes.put(1, vec![7_u8; longest]).unwrap();
        assert_undeliverable(
            bytes.put(1, vec![8; longest + 1]),
            P0,
            &["max_encoded_size"],
        );
        assert!(bytes.get(1).unwrap() == Some(vec![7; longest]));

        let fussy = ResilientStore::new();
        let put = |how| fussy.put(u64::MAX, Fussy(how));
        put(Fussy::REFUSES_TO_DECODE).unwrap();
        assert_undeliverable(put(Fussy::REFUSES_TO_ENCODE), P0, &["not encode"]);
        assert_undeliverable(fussy.get(u64::MAX), P0, &["not decode"]);

        let handle = *fussy;
        drop(fussy);
        let text: String = payload_of(|| handle.get(1));
        assert_mentions(&text, &["after its data was freed"]);
    });
}

#[test]
fn a_lost_key_is_an_error_until_it_is_written_again() {
    run_under(&RESILIENT, pool(5, 1), |_, _| {
        let store = ResilientStore::new();
        (0..15).for_each(|key| store.put(key, 'a').unwrap());
        kill(P1).unwrap();
        store.put(6, 'b').unwrap();
        kill(P2).unwrap();
        store.repair().unwrap();
        assert_eq!(failures(store.get(1)), [died(P1)]);
        assert_eq!(failures(store.get(11)), [died(P1)]);
        store.remove(11).unwrap();

        // A new holder learns what is known, and does not take the rest for absent.
        kill(P3).unwrap();
        assert_eq!(failures(store.get(1)), [died(P1)]);
        let known = [0, 2, 3, 6, 11].map(|key| store.get(key).unwrap());
        assert_eq!(known, [Some('a'), Some('a'), Some('a'), Some('b'), None]);
        store.put(1, 'c').unwrap();
        assert_eq!(store.get(1).unwrap(), Some('c'));
    });
}

#[test]
fn writes_that_race_with_deaths_and_repairs_are_never_lost_or_undone() {
    const KEYS: u64 = 40;
    let value = |key: u64, round: u64| (!(key + round).is_multiple_of(3)).then_some(round);
    for seed in 0..20 {
        println!("seed {seed}");
        let builder = pool(5, 2).protocol(RESILIENT[seed as usize % 2]);
        run(builder, move |_| {
            let (owner, mut dice) = (ResilientStore::new(), Dice(seed));
            let (store, mut victims) = (*owner, Vec::from_iter(places().skip(1)));
            for round in 0..4 {
                let victim = victims.swap_remove(dice.below(victims.len()));
                let moment = dice.below(KEYS as usize) as u64;
                finish(|s| {
                    for key in 0..KEYS {
                        if key == moment {
                            s.spawn(move |_| {
                                kill(victim).unwrap();
                                store.repair().unwrap();
                            });
                        }
                        match value(key, round) {
                            Some(value) => store.put(key, value).unwrap(),
                            None => store.remove(key).unwrap(),
                        }
                    }
                });
                (0..KEYS).for_each(|key| assert_eq!(store.get(key).unwrap(), value(key, round)));
            }
        });
    }
}
