//! A loop's `limit`, `grain` and `fail_fast`.

use std::sync::Barrier;

use async_finish::{blocking, here, is_cancelled, parallel, try_finish};

use crate::common::sync::{Counter, Gauge, counters};
use crate::common::*;

#[test]
fn a_limit_is_reached_and_not_passed_at_all_places_together() {
    run_under(&ALL, pool(3, 2), |_, _| {
        for (limit, across) in [(1, false), (2, true), (20, false), (20, true)] {
            let (gauge, items) = (Gauge::default(), parallel(0..100).limit(limit));
            let item = |n: usize| {
                gauge.inside(|| {
                    eventually("the limit is reached", || gauge.peak() >= limit);
                    nap(1);
                });
                vec![n]
            };
            let items = if across { items.across_places() } else { items };
            let all = items.map_reduce(item, |a, b| [a, b].concat());
            assert_eq!((all, gauge.peak()), (Some(Vec::from_iter(0..100)), limit));
        }
    });
}

#[test]
fn a_limit_beyond_any_number_of_threads_is_none() {
    run(pool(1, 2), |_| {
        let sum = parallel(0..1000)
            .limit(usize::MAX)
            .map_reduce(|n| n, |a, b| a + b);
        assert_eq!(sum, Some(499_500));
    });
}

#[test]
fn options_pass_through_adaptors() {
    run(pool(1, 4), |_| {
        let gauge = Gauge::default();
        let rows = parallel(0..60).limit(1).chunks(3).enumerate();
        rows.for_each(|_| gauge.inside(|| nap(1)));
        assert_eq!(gauge.peak(), 1);
    });
}

#[test]
fn with_a_grain_of_one_neighbours_run_side_by_side() {
    run(pool(1, 2), |_| {
        let (barrier, ran) = (Barrier::new(16), Counter::default());
        parallel(0..100_000).grain(1).for_each(|n| {
            if (5000..5016).contains(&n) {
                blocking(|| barrier.wait());
            }
            ran.bump();
        });
        assert_eq!(ran.get(), 100_000);
    });
}

#[test]
fn a_grain_fixes_the_tree_on_any_workers_and_places() {
    fn expected(range: std::ops::Range<usize>, grain: usize) -> String {
        let middle = range.start + range.len() / 2;
        if range.len() <= grain {
            return range.map(|n| n.to_string()).reduce(bracket).unwrap();
        }
        bracket(
            expected(range.start..middle, grain),
            expected(middle..range.end, grain),
        )
    }
    fn bracket(a: String, b: String) -> String {
        format!("({a} {b})")
    }
    for (places, workers) in [(1, 1), (1, 4), (3, 2), (7, 1)] {
        run(pool(places, workers), |_| {
            for (length, grain) in [(1, 1), (5, 1), (100, 7), (333, 10), (40, 1000)] {
                // Some items block, which makes their pieces change threads.
                let text = |n: usize| (n % 97 == 3).then(|| nap(15)).map_or(n, |()| n).to_string();
                let items = || parallel(0..length).grain(grain);
                for items in [items(), items().across_places(), items().limit(3)] {
                    assert_eq!(
                        items.map_reduce(text, bracket),
                        Some(expected(0..length, grain))
                    );
                }
            }
        });
    }
}

#[test]
fn a_grain_keeps_each_places_block() {
    run(pool(3, 1), |_| {
        let mut owners = [9; 7];
        let items = parallel(&mut owners).grain(1).across_places();
        items.for_each(|owner| *owner = here().index());
        assert_eq!(owners, [0, 0, 0, 1, 1, 2, 2]);
    });
}

#[test]
fn after_a_failure_no_item_starts_at_any_place() {
    run_under(&ALL, pool(3, 1).detect_blocking(false), |_, _| {
        let [started, stopped] = &counters();
        let items = parallel(0..3_000_000).across_places().fail_fast();
        let result = try_finish(|_| {
            items.for_each(|n| {
                // Well into each block, where strides are long.
                if n % 1_000_000 < 20_000 {
                    return;
                }
                started.bump();
                if here() == P1 {
                    eventually("each place is at an item", || started.get() == 3);
                    fail("first");
                }
                while !is_cancelled() {}
                stopped.bump();
                fail("later");
            })
        });
        assert_eq!(
            (failures(result).len(), started.get(), stopped.get()),
            (3, 3, 2)
        );
    });
}

#[test]
fn a_limit_or_grain_of_zero_is_refused() {
    let limit: &str = payload_of(|| parallel(0..1).limit(0));
    let grain: &str = payload_of(|| parallel(0..1).grain(0));
    assert_eq!(limit, "the limit is 0, but must be at least 1");
    assert_eq!(grain, "the grain is 0, but must be at least 1");
}
