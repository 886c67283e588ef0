//! `everywhere`, the collecting finish and the resilient map.

use async_finish::{
    Collector, FinishError, Place, Protocol, Runtime, Scope, call, everywhere, finish_collect,
    here, kill, places, remote, remote_map,
};

use crate::anywhere::{anywhere, assert_undeliverable};
use crate::common::*;
use crate::functions::{note, place};
use crate::tasks::{Do, Echo, Fussy, Make, notes};

#[remote]
fn name() -> String {
    format!("{},", here().index())
}

#[remote]
fn append(left: String, right: String) -> String {
    assert!(!right.contains('!'), "bad part");
    left + &right
}

#[remote]
fn shout_at(place: Place) -> String {
    String::from(if here() == place { "!" } else { "." })
}

#[remote]
fn row(length: usize) -> Vec<u32> {
    vec![here().index() as u32; length]
}

#[remote]
fn add_rows(a: Vec<u32>, b: Vec<u32>) -> Vec<u32> {
    a.into_iter().zip(b).map(|(a, b)| a + b).collect()
}

#[remote]
fn add(a: u64, b: u64) -> u64 {
    if b == u64::MAX {
        fail("too much");
    }
    a + b
}

#[remote]
fn names() -> Result<String, FinishError> {
    everywhere(name::task()).reduce::<append>()
}

#[remote]
fn die_at(place: Place) {
    if here() == place {
        kill(place).unwrap();
    }
}

#[test]
fn everywhere_runs_once_at_each_place_and_keeps_their_order() {
    anywhere(&ALL, |_, _| {
        let all = Vec::from_iter(places().map(|place| (place, place)));
        assert_eq!(everywhere(place::task()).gather().unwrap(), all);
        assert!(places().all(|from| call(from, names::task()).unwrap() == "0,1,2,3,"));
        let sums = everywhere(row::task(50_000)).reduce::<add_rows>();
        assert!(sums.unwrap() == vec![6; 50_000]);
        let rows = everywhere(row::task(2)).gather().unwrap();
        assert_eq!(rows[3], (P3, vec![3, 3]));

        // It waits for what the copies send, and one that cancels stops no other.
        everywhere(Do::Note(1).sent_to(P1).spawned()).run().unwrap();
        everywhere(Do::All(vec![Do::Note(2), Do::Cancel]))
            .run()
            .unwrap();
        assert_eq!(
            Vec::from_iter(places().map(notes)),
            [vec![2], vec![1, 1, 1, 1, 2], vec![2], vec![2]]
        );

        let all_fail = everywhere(Do::Panic("no".into())).gather();
        assert_eq!(
            failures(all_fail),
            [P0, P1, P2, P3].map(|place| panicked(place, "no"))
        );
        let unmerged = everywhere(shout_at::task(P3)).reduce::<append>();
        assert_eq!(failures(unmerged), [panicked(P2, "bad part")]);
        assert_undeliverable(everywhere(Echo('?')).run(), P0, &["not registered"]);
        let fussy = || everywhere(Make(Fussy::REFUSES_TO_DECODE, 0));
        assert_undeliverable(fussy().gather(), P0, &["not decode"]);
        fussy().run().unwrap();
    });
}

#[test]
fn a_round_is_a_tree_on_any_number_of_places() {
    for count in (1..=9).chain([64]) {
        run(pool(count, 1), move |runtime: &Runtime| {
            let expected = String::from_iter((0..count).map(|index| format!("{index},")));
            assert_eq!(names().unwrap(), expected);
            // A task and a report for each other place, and no thread is added.
            let stats = runtime.stats();
            assert_eq!(
                (stats.messages, stats.threads),
                (2 * (count as u64 - 1), count)
            );
        });
    }
}

#[remote]
fn offer_tree(s: &Scope<'_>, sum: Collector<add>, depth: u32) {
    s.spawn(move |_| sum.offer(1));
    if depth > 0 {
        places().for_each(|place| s.send(place, offer_tree::task(sum, depth - 1)));
    }
}

#[remote]
fn offer_too_much(sum: Collector<add>) {
    sum.offer(1);
    assert!(std::panic::catch_unwind(|| sum.offer(u64::MAX)).is_err());
}

#[remote]
fn collect_tree() -> Result<u64, FinishError> {
    finish_collect::<add>(1000, |s, sum| offer_tree(s, sum, 3))
}

#[test]
fn a_collecting_finish_counts_each_offer_once() {
    anywhere(&UNCONFINED, |_, _| {
        assert_eq!(collect_tree().unwrap(), 1085);
        assert_eq!(call(P2, collect_tree::task()).unwrap(), 1085);
        assert_eq!(finish_collect::<add>(5, |_, _| ()).unwrap(), 5);

        let failed = finish_collect::<add>(0, |s, _| s.send(P1, Do::Panic("no".into())));
        assert_eq!(failures(failed), [panicked(P1, "no")]);
        let spoiled = finish_collect::<add>(0, |s, sum| s.send(P3, offer_too_much::task(sum)));
        assert_mentions(
            &spoiled.unwrap_err().to_string(),
            &["place 3", "offers are missing"],
        );
    });
}

#[remote]
fn square(n: u64, fatal: Vec<(Place, u64)>) -> u64 {
    if fatal
        .iter()
        .any(|&(place, from)| place == here() && n >= from)
    {
        kill(here()).unwrap();
    }
    if n == 1 {
        note(n);
    }
    n * n
}

#[test]
fn a_map_is_in_order_and_reports_every_panic() {
    anywhere(&[Protocol::Spmd], |_, _| {
        let ran_at = remote_map(0..8, |_| place::task()).unwrap();
        assert_eq!(ran_at, [P0, P1, P2, P3].repeat(2));
        assert_eq!(remote_map([(); 0], |()| place::task()).unwrap(), []);
        let panics = remote_map(["a", "b"], |text| Do::Panic(text.into()));
        assert_eq!(failures(panics), [panicked(P0, "a"), panicked(P1, "b")]);
        assert_undeliverable(remote_map(['?'], Echo), P0, &["not registered"]);
    });
}

#[test]
fn after_a_death_a_map_is_exact_and_the_rest_report_it() {
    anywhere(&RESILIENT, |_, _| {
        // Only in the second round does place 3 get an item that is the end of it.
        let fatal = |n| vec![(P2, 50), (P3, if n % 4 == 2 { 0 } else { 200 })];
        let squares = remote_map(0..200, |n| square::task(n, fatal(n))).unwrap();
        assert!(squares.into_iter().eq((0..200).map(|n| n * n)));
        assert!(P2.is_dead() && P3.is_dead());
        assert_eq!(notes(P1), [1], "only what was lost is redone");
        assert_eq!(
            failures(remote_map([P2], |dead| Do::Here.called_at(dead))),
            [died(P2)]
        );
        assert_eq!(names().unwrap(), "0,1,");

        // The offer is made and its task has ended, so the finish itself loses nothing.
        let lost = finish_collect::<add>(0, |_, sum| {
            call(P1, offer_tree::task(sum, 0)).unwrap();
            kill(P1).unwrap();
        });
        assert_eq!(failures(lost), [died(P1)]);
    });
}

#[test]
fn a_death_inside_the_tree_is_an_error_and_the_next_round_goes_round_it() {
    anywhere(&[Protocol::Optimistic], |_, _| {
        assert_eq!(failures(everywhere(die_at::task(P2)).run()), [died(P2)]);
        assert_eq!(call(P3, names::task()).unwrap(), "0,1,3,");
    });
}
