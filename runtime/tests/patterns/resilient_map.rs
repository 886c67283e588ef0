//! `resilient_map`.

use std::iter;
use std::sync::Mutex;
use std::time::Duration;

use async_finish::{Place, at, blocking, here, kill, places, resilient_map, try_at};

use crate::common::sync::{Counter, counters};
use crate::common::*;
use crate::{die_at, distant};

/// Maps `0..count`, checks that each item has its own result, and returns where each was made.
#[track_caller]
fn makers(count: usize, each: impl Fn(usize) + Sync) -> Vec<Place> {
    let items = Vec::from_iter(0..count);
    let results = resilient_map(&items, |&item| {
        each(item);
        (item, here())
    });
    let (mapped, mut makers): (Vec<_>, Vec<_>) = results.unwrap().into_iter().unzip();
    assert_eq!(mapped, items);
    makers.sort();
    makers.dedup();
    makers
}

#[test]
fn without_a_death_each_item_is_mapped_once_and_every_place_takes_part() {
    for workers in [1, 2] {
        run_under(&ALL, pool(3, workers), |_, _| {
            for (count, home) in iter::zip([0, 1, 2, 3, 25, 1000], places().cycle()) {
                let calls = Counter::default();
                let makers = at(home, || makers(count, |_| calls.bump()));
                assert_eq!((calls.get(), makers.len()), (count, count.min(3)));
            }
        });
    }
}

#[test]
fn results_may_borrow_from_the_items() {
    run(pool(2, 1), |_| {
        let lines = [" a ", "b "].map(String::from);
        assert_eq!(
            resilient_map(&lines, |line| line.trim()).unwrap(),
            ["a", "b"]
        );
    });
}

#[test]
fn maps_nest_under_a_lock() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let total = Mutex::new(0);
        makers(6, |_| {
            let mut total = blocking(|| total.lock().unwrap());
            *total += makers(4, drop).len();
        });
        assert_eq!(*total.lock().unwrap(), 12);
    });
}

#[test]
fn the_survivors_redo_what_deaths_lose_and_no_void_result_is_kept() {
    for builder in [pool(4, 2), distant(4)] {
        run_under(&RESILIENT, builder, |_, _| {
            kill(P1).unwrap();
            assert_eq!(makers(200, |_| die_at(P2)), [P0, P3]);
            assert_eq!(makers(200, |_| die_at(P3)), [P0]);
        });
    }
}

#[test]
fn a_death_at_any_moment_loses_no_item() {
    for (round, protocol) in iter::zip(0..40, RESILIENT.into_iter().cycle()) {
        let latency = Duration::from_micros(round as u64 % 3 * 200);
        run(pool(4, 2).protocol(protocol).latency(latency), move |_| {
            makers(120, |item| match item {
                _ if item == 3 * round => kill(P1).unwrap(),
                _ if item == 119 - 2 * round => kill(P3).unwrap(),
                _ => {}
            });
        });
    }
}

#[test]
fn only_lost_items_are_redone() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let [at_survivors, made, dropped] = counters();
        let results = resilient_map(&[(); 240], |()| {
            die_at(P1);
            if here() != P1 {
                at_survivors.bump();
            }
            made.bump();
            dropped.token()
        });
        assert_eq!(at_survivors.get(), 240);
        assert_eq!(made.get() - dropped.get(), results.unwrap().len());
        assert_eq!(made.get(), dropped.get());
    });
}

#[test]
fn every_panic_is_an_error_and_is_not_retried() {
    run_under(&ALL, pool(2, 2), |_, _| {
        let calls = Counter::default();
        let result = resilient_map(&Vec::from_iter(0..100), |item| {
            calls.bump();
            assert!(item % 40 != 1, "{item}");
        });
        let mut texts = Vec::from_iter(failures(result).into_iter().map(|(_, _, text)| text));
        texts.sort();
        assert_eq!(texts, ["1", "41", "81"]);
        assert_eq!(calls.get(), 100);
    });
}

#[test]
fn a_function_that_needs_a_dead_place_is_not_retried_for_ever() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let result = resilient_map(&[(); 9], |()| at(P2, || die_at(P2)));
        assert_eq!(failures(result), [died(P2)]);
    });
}

#[test]
fn the_death_of_the_callers_place_ends_the_map() {
    run_under(&RESILIENT, pool(3, 1), |_, _| {
        let result = try_at(P1, || makers(100, |_| kill(P1).unwrap()));
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!(makers(100, drop), [P0, P2]);
    });
}
