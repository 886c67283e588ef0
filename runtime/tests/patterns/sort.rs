//! `sort`, `sort_by` and `sort_by_key`.

use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, Once};

use async_finish::{at, finish, sort, sort_by, sort_by_key, try_finish};

use crate::common::sync::{Counter, OnDrop, counters};
use crate::common::*;
use crate::die_at;

/// A number that looks random, and depends only on the arguments.
fn random(seed: usize, index: usize) -> usize {
    let step = |state: u64, _| (state ^ state >> 29).wrapping_mul(6364136223846793005);
    ((0..3).fold((seed as u64) << 32 | index as u64, step) >> 33) as usize
}

const SHAPES: usize = 11;

/// Keys in one of the shapes that take different paths through a merge.
fn keys(seed: usize, length: usize) -> impl Iterator<Item = usize> {
    (0..length).map(move |i| match (seed % SHAPES, random(seed, i)) {
        (0, any) => any,
        (1, any) => any % 5,
        (2, _) => i / 3,
        (3, _) => (length - i) / 3,
        (4, _) => i.min(length - i),
        (5, any) => i + any % 50,
        (6, any) if any % 100 == 0 || i > length / 10 * 9 => any % length,
        (6, _) => i,
        (7, _) => length - i,
        (8, any) if i > length / 4 * 3 => any % length,
        (8, _) => length - i,
        (9, any) if any % 20_000 == 0 => 0,
        (9, _) => i,
        _ => i % 700,
    })
}

fn seeds() -> std::ops::Range<usize> {
    0..SHAPES * if is_full_tier() { 40 } else { 3 }
}

/// An element that is not `Sync`, and counts its comparisons and its drops.
struct Item<'a> {
    key: usize,
    index: usize,
    compared: Cell<usize>,
    drops: &'a Counter,
}

impl Drop for Item<'_> {
    fn drop(&mut self) {
        self.drops.bump();
    }
}

/// Has `sorter` sort items with a comparison that also gets the number of its call, and checks that
/// each item is left once, as the comparisons left it. Returns how many of those there were.
fn check_items(
    seed: usize,
    compare: impl Fn(usize, usize, usize) -> Ordering + Sync,
    sorter: impl FnOnce(&mut (dyn FnMut() + Send)),
) -> usize {
    let length = 1024 + random(seed, 1 << 30) % 6000;
    let drops = Vec::from_iter((0..length).map(|_| Counter::default()));
    let item = |(index, key)| Item {
        key,
        index,
        compared: Cell::new(0),
        drops: &drops[index],
    };
    let mut items = Vec::from_iter(keys(seed, length).enumerate().map(item));
    let calls = AtomicUsize::new(0);
    sorter(&mut || {
        sort_by(&mut items, |a, b| {
            a.compared.set(a.compared.get() + 1);
            b.compared.set(b.compared.get() + 1);
            compare(calls.fetch_add(1, Relaxed), a.key, b.key)
        })
    });

    let calls = calls.into_inner();
    let mut indices = Vec::from_iter(items.iter().map(|item| item.index));
    indices.sort_unstable();
    assert!(indices.into_iter().eq(0..length), "seed {seed}");
    let compared: usize = items.iter().map(|item| item.compared.get()).sum();
    assert_eq!(compared, 2 * calls, "seed {seed} left a stale copy");
    drop(items);
    assert!(drops.iter().all(|drops| drops.get() == 1), "seed {seed}");
    calls
}

/// Calls of a sort's comparison: one anywhere, and three among the last, where the merges are.
fn some_calls(seed: usize) -> [usize; 4] {
    let calls = check_items(seed, |_, a, b| a.cmp(&b), |sort| sort());
    [1, 4, 16, calls].map(|part| calls - 1 - random(seed, part) % (calls / part))
}

#[test]
fn the_order_is_that_of_the_standard_library() {
    for workers in [1, 2, 3, 8] {
        run(pool(1, workers), move |_| {
            let edges = [0, 1, 2, 1023, 1024, 1025, 1536, 4097];
            let lengths = seeds().map(|seed| random(workers, seed) % 10_000);
            for (seed, length) in lengths.chain(edges).chain([70_000; SHAPES]).enumerate() {
                let input = Vec::from_iter(keys(seed, length).zip(0..));
                let [mut expected, mut plain, mut by, mut by_key] = [(); 4].map(|_| input.clone());
                expected.sort();
                sort(&mut plain);
                sort_by(&mut by, |a, b| a.0.cmp(&b.0));
                sort_by_key(&mut by_key, |pair| pair.0);
                let are_right = [plain, by, by_key].map(|sorted| sorted == expected);
                assert_eq!(are_right, [true; 3], "seed {seed}, {workers} workers");
            }
        });
    }
}

#[test]
fn one_misplaced_element_is_found_at_the_seams_of_a_long_run() {
    run(pool(1, 2), |_| {
        let seams = [1 << 14, 1 << 15, 3 << 14, 1 << 16, 69_998];
        for index in seams.into_iter().flat_map(|seam| seam - 2..seam + 2) {
            let mut values = Vec::from_iter(0..70_000);
            values.swap(index - 1, index);
            sort(&mut values);
            assert!(values.into_iter().eq(0..70_000), "{index}");
        }
    });
}

#[test]
fn elements_may_have_no_size_or_own_memory() {
    run(pool(1, 2), |_| {
        static DROPS: AtomicUsize = AtomicUsize::new(0);
        struct Empty;
        impl Drop for Empty {
            fn drop(&mut self) {
                DROPS.fetch_add(1, Relaxed);
            }
        }
        let (mut empty, token) = (Vec::from_iter((0..5000).map(|_| Empty)), Empty);
        // A comparison with a destructor takes the longer way.
        sort_by(&mut empty, move |_, _| {
            let _owned = &token;
            Ordering::Less
        });
        assert_eq!(DROPS.load(Relaxed), 1);
        drop(empty);
        assert_eq!(DROPS.load(Relaxed), 5001);

        let mut words = Vec::from_iter(keys(0, 9000).map(|key| key.to_string()));
        let mut expected = words.clone();
        expected.sort();
        sort(&mut words);
        assert!(words == expected);
    });
}

#[test]
fn a_panic_keeps_its_payload_and_every_element() {
    run(pool(1, 3), |_| {
        for seed in seeds() {
            for bad in some_calls(seed) {
                let compare = |call, a: usize, b| {
                    if call == bad {
                        fail("planted");
                    }
                    a.cmp(&b)
                };
                check_items(seed, compare, |sort| {
                    assert_eq!(payload_of::<&str, _>(sort), "planted");
                });
            }
        }
    });
}

#[test]
fn every_panic_is_reported() {
    run(pool(1, 3), |_| {
        for seed in seeds() {
            let (first, panics) = (some_calls(seed)[seed % 3], Counter::default());
            let compare = |call, a: usize, b| {
                if call >= first {
                    panics.bump();
                    fail("planted");
                }
                a.cmp(&b)
            };
            check_items(seed, compare, |sort| {
                let all = failures(try_finish(|_| sort()));
                assert_eq!(all, vec![panicked(P0, "planted"); panics.get().max(1)]);
            });
        }
    });
}

#[test]
fn a_panic_of_the_comparisons_destructor_is_reported_too() {
    run(pool(1, 2), |_| {
        for length in [2, 5000] {
            let (bomb, once) = (OnDrop::new(|| fail("drop")), Once::new());
            let compare = move |a: &usize, b: &usize| {
                let (_owned, mut is_first) = (&bomb, false);
                once.call_once(|| is_first = true);
                if is_first {
                    fail("compare");
                }
                a.cmp(b)
            };
            let mut values = Vec::from_iter(keys(0, length));
            let all = failures(try_finish(|_| sort_by(&mut values, compare)));
            assert_eq!(all, [panicked(P0, "compare"), panicked(P0, "drop")]);
        }
    });
}

#[test]
fn an_inconsistent_order_keeps_every_element() {
    run(pool(1, 3), |_| {
        for seed in seeds() {
            // A late start lets the leaves end, where std's sort might give up.
            for first in some_calls(seed) {
                let compare = |call, a: usize, b| match (call >= first, random(seed, first) % 3) {
                    (false, _) => a.cmp(&b),
                    (true, 0) => b.cmp(&a),
                    (true, 1) => usize::cmp(&(call % 2), &1),
                    (true, _) => (random(seed, call) % 3).cmp(&1),
                };
                check_items(seed, compare, |sort| {
                    for (_, _, text) in failures(try_finish(|_| sort())) {
                        assert_mentions(&text, &["total order"]);
                    }
                });
            }
        }
    });
}

#[test]
fn a_death_keeps_every_element() {
    for seed in seeds().step_by(2) {
        let calls = run(pool(1, 2), move |_| some_calls(seed));
        for (fatal, protocol) in calls.into_iter().zip(RESILIENT.into_iter().cycle()) {
            run(pool(2, 2).protocol(protocol), move |_| {
                let compare = |call, a: usize, b| {
                    if call == fatal {
                        die_at(P1);
                    }
                    a.cmp(&b)
                };
                check_items(seed, compare, |sort| {
                    assert_eq!(failures(try_finish(|_| at(P1, sort))), [died(P1)]);
                });
            });
        }
    }
}

#[test]
fn a_sort_runs_in_full_in_a_cancelled_finish_or_a_destructor() {
    run_under(&ALL, pool(1, 2), |_, _| {
        let [mut first, mut second] = [(); 2].map(|_| Vec::from_iter(keys(0, 5000)));
        finish(|s| {
            s.cancel();
            sort(&mut first);
        });
        let message: &str = payload_of(|| {
            let _sorts = OnDrop::new(|| sort(&mut second));
            fail("outer");
        });
        assert_eq!(message, "outer");
        assert!(first.is_sorted() && first == second);
    });
}

#[test]
fn a_short_slice_uses_a_second_worker() {
    run(pool(1, 2).detect_blocking(false), |_| {
        let (barrier, met, [meetings]) = (Barrier::new(2), [Once::new(), Once::new()], counters());
        let mut values = Vec::from_iter((0..2048).map(|i| i ^ 1));
        sort_by_key(&mut values, |&value: &usize| {
            // Each half has one of these, far from the start, where the caller looks for a run.
            if value % 1024 == 100 {
                met[value / 1024].call_once(|| {
                    barrier.wait();
                    meetings.bump();
                });
            }
            value
        });
        assert!(values.is_sorted() && meetings.get() == 2);
    });
}
