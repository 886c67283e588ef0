//! `parallel`.

use std::fmt::Debug;
use std::sync::{Barrier, Mutex};

use async_finish::{
    Items, Parallel, Place, at, blocking, finish, here, kill, parallel, places, try_finish,
};

use crate::common::sync::{Counter, Gate, counters};
use crate::common::*;
use crate::{die_at, distant, single_file};

/// Maps the items to a list, with a reduction that doesn't commute.
fn collect<I: Items, T: Send>(items: Parallel<I>, map: impl Fn(I::Item) -> T + Sync) -> Vec<T> {
    let append = |mut all: Vec<T>, more| {
        all.extend(more);
        all
    };
    let all = items.map_reduce(|item| vec![map(item)], append);
    all.unwrap_or_default()
}

/// Checks a loop over `range` against the serial one, at one place and across them.
#[track_caller]
fn check_range<R, T>(range: R)
where
    R: Items<Item = T> + Iterator<Item = T> + Clone,
    T: Send + Debug + PartialEq,
{
    let serial = Vec::from_iter(range.clone().enumerate());
    let start = || parallel(range.clone());
    for items in [start(), start().across_places()] {
        assert_eq!(collect(items.enumerate(), |pair| pair), serial);
    }
}

#[test]
fn every_item_is_visited_once_and_in_order() {
    for workers in [1, 3] {
        run_under(&ALL, pool(3, workers), |_, _| {
            for length in (0..20).chain([255, 256, 257, 5000]) {
                check_range(0..length);
                check_range(1..=length);
            }
        });
    }
}

#[test]
#[expect(clippy::reversed_empty_ranges, reason = "they must count as empty")]
fn ranges_may_be_reversed_or_reach_the_ends_of_their_type() {
    run(pool(3, 2), |_| {
        check_range(9..3);
        check_range(9..=3);
        check_range(i8::MIN..i8::MAX);
        check_range(i8::MIN..=i8::MAX);
        check_range(u8::MIN..=u8::MAX);
        check_range(u64::MAX - 9..=u64::MAX);
        check_range(i64::MIN..i64::MIN + 9);
        let mut exhausted = 1..=1;
        exhausted.next();
        check_range(exhausted);
    });
}

#[test]
fn the_longest_range_can_be_cut_and_a_longer_one_is_refused() {
    run(pool(2, 2), |_| {
        let half = 1 << (usize::BITS - 1);
        let halves = parallel(isize::MIN..isize::MAX).chunks(half);
        assert_eq!(collect(halves, |half| half), [isize::MIN..0, 0..isize::MAX]);
        let message: String = payload_of(|| parallel(0..=usize::MAX).for_each(drop));
        assert_mentions(&message, &["more than usize::MAX items"]);
    });
}

#[test]
fn an_empty_loop_has_no_result_and_sends_nothing() {
    run_under(&ALL, pool(3, 1), |runtime, _| {
        let none = parallel(&[0; 0]).across_places().chunks(4);
        assert_eq!(none.map_reduce(<[_]>::len, usize::max), None);
        assert_eq!(runtime.stats().messages, 0);
    });
}

#[test]
fn chunks_are_those_of_the_standard_library() {
    run_under(&ALL, pool(3, 2), |_, _| {
        for (length, size) in [(0, 1), (1, 1), (10, 3), (99, 9), (700, 2), (5, usize::MAX)] {
            let mut values = vec![usize::MAX; length];
            let chunks = parallel(&mut values).across_places().chunks(size);
            chunks.enumerate().for_each(|(i, chunk)| chunk.fill(i));
            assert!(values.iter().copied().eq((0..length).map(|i| i / size)));
            let shared = collect(parallel(&values).chunks(size), |chunk| chunk);
            assert_eq!(shared, Vec::from_iter(values.chunks(size)));
        }
        let message: &str = payload_of(|| parallel(0..9).chunks(0));
        assert_mentions(message, &["chunk size is 0"]);
    });
}

#[test]
fn a_loop_stays_at_its_place_or_gives_each_place_a_block() {
    run_under(&ALL, pool(3, 2), |_, _| {
        // From a remote task, which under SPMD may open a finish of its own.
        at(P1, || {
            assert_eq!(collect(parallel(0..100), |_| here()), [P1; 100]);
            let owners = |length| collect(parallel(0..length).across_places(), |_| here());
            assert_eq!(owners(7), [P0, P0, P0, P1, P1, P2, P2]);
            assert_eq!(owners(2), [P0, P1]);
        });
    });
}

#[test]
fn every_worker_gets_a_part() {
    run_under(&ALL, pool(2, 3).detect_blocking(false), |_, _| {
        let barrier = Barrier::new(6);
        let leaders = collect(parallel(0..6).across_places(), |_| {
            barrier.wait().is_leader()
        });
        assert_eq!(leaders.into_iter().filter(|&leader| leader).count(), 1);
    });
}

#[test]
fn a_long_item_holds_up_few_others() {
    run(pool(1, 2).detect_blocking(false), |_| {
        for slow in [0, 500, 999] {
            let (done, most_done) = (Counter::default(), Gate::default());
            parallel(0..1000).for_each(|i| {
                if i == slow {
                    most_done.wait();
                }
                done.bump();
                if done.get() >= 800 {
                    most_done.open();
                }
            });
            assert_eq!(done.get(), 1000);
        }
    });
}

#[test]
fn loops_nest_on_one_thread_and_add_none() {
    run_under(&ALL, single_file(2), |runtime, _| {
        let row = |i| parallel(0..i).map_reduce(|_| 1, |a, b| a + b).unwrap_or(0);
        let sum = at(P1, || parallel(0..200).map_reduce(row, |a, b| a + b));
        assert_eq!(sum, Some(199 * 100));
        assert_eq!(runtime.stats().threads, 2);
    });
}

#[test]
fn a_lock_may_be_held_across_a_loop() {
    run_under(&ALL, pool(2, 2), |_, _| {
        let values = Mutex::new([0; 50]);
        finish(|s| {
            for place in places().cycle().take(30) {
                s.async_at(place, |_| {
                    let mut values = blocking(|| values.lock().unwrap());
                    parallel(&mut *values).across_places().for_each(|n| *n += 1);
                });
            }
        });
        assert_eq!(*values.lock().unwrap(), [30; 50]);
    });
}

#[test]
fn every_panic_is_reported_and_the_other_items_go_on() {
    run_under(&ALL, pool(2, 2), |_, _| {
        const BAD: [usize; 5] = [0, 1, 499, 700, 999];
        let [made, dropped] = counters();
        let result = try_finish(|_| {
            collect(parallel(0..1000).across_places(), |i| {
                assert!(!BAD.contains(&i), "{i}");
                made.bump();
                dropped.token()
            })
        });
        let expected = BAD.map(|i| panicked(Place::new(i / 500), &i.to_string()));
        assert_eq!(failures(result), expected);
        assert_eq!((made.get(), dropped.get()), (995, 995));
    });
}

#[test]
fn a_lone_panic_keeps_its_payload() {
    run_under(&ALL, pool(2, 2), |_, _| {
        let fail = |i| {
            if i == 77 {
                std::panic::panic_any(i);
            }
        };
        assert_eq!(payload_of::<i32, _>(|| parallel(0..99).for_each(fail)), 77);
        let across = parallel(0..99).across_places();
        assert_eq!(payload_of::<i32, _>(|| across.for_each(fail)), 77);
    });
}

#[test]
fn a_panic_of_reduce_skips_no_item() {
    run_under(&ALL, pool(1, 2), |_, _| {
        let visited = Counter::default();
        let reduce = |(), ()| panic!("reduce");
        let all = failures(try_finish(|_| {
            parallel(0..100).map_reduce(|_| visited.bump(), reduce)
        }));
        assert_eq!(visited.get(), 100);
        assert!(!all.is_empty() && all.iter().all(|one| *one == panicked(P0, "reduce")));
    });
}

#[test]
fn a_place_that_dies_loses_its_block_and_gets_no_other() {
    run_under(&RESILIENT, distant(4), |_, _| {
        kill(P1).unwrap();
        let mut seen = [false; 300];
        let result = try_finish(|_| {
            parallel(&mut seen).across_places().for_each(|seen| {
                *seen = true;
                die_at(P2);
            })
        });
        assert_eq!(failures(result), [died(P2)]);
        assert!(seen[..100].iter().chain(&seen[200..]).all(|&seen| seen));
        let owners = collect(parallel(0..4).across_places(), |_| here());
        assert_eq!(owners, [P0, P0, P3, P3]);
    });
}

#[test]
fn a_loop_at_a_dead_place_stops_early() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let visited = Counter::default();
        let endless = || {
            parallel(0..usize::MAX).for_each(|_| {
                visited.bump();
                if visited.get() >= 50_000 {
                    die_at(P1);
                }
            })
        };
        assert_eq!(failures(try_finish(|_| at(P1, endless))), [died(P1)]);
        assert!(visited.get() < 100_000, "{}", visited.get());
    });
}
