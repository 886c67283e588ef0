//! `pipeline`: order, the bound on items in flight, early exit and failures.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::{Barrier, Mutex};

use async_finish::{Runtime, at, finish, is_cancelled, kill, pipeline, try_finish};

use crate::common::sync::{Counter, OnDrop, counters, gates};
use crate::common::*;

/// Runs `test` with limits on both sides of the workers, as those take different paths.
fn everywhere(test: fn(usize)) {
    let capped = pool(1, 1).max_threads_per_place(1);
    for builder in [pool(1, 1), pool(1, 3), capped] {
        run(builder, move |_| [1, 3, 8].into_iter().for_each(test));
    }
}

/// Runs `test` where four items can block at once, with a limit of four.
fn four_abreast(test: fn(&Runtime)) {
    run(pool(1, 1), test);
    run(pool(1, 4), test);
}

fn doubled(count: usize, limit: usize) -> Vec<usize> {
    let mut seen = Vec::new();
    let doubles = pipeline(0..count).map(|n| 2 * n).limit(limit);
    doubles.for_each(|n| seen.push(n));
    seen
}

#[test]
fn results_come_in_order() {
    everywhere(|limit| {
        for count in [0, 1, 2, 500] {
            let expected = Vec::from_iter((0..count).map(|n| 2 * n));
            assert_eq!(doubled(count, limit), expected);
            assert_eq!(doubled(count, usize::MAX), expected);
        }
    });
}

#[test]
fn the_ends_need_not_be_send_and_maps_may_borrow() {
    run(pool(1, 2), |_| {
        let (words, seen) = (["a", "bb"].map(String::from), Rc::new(RefCell::new(vec![])));
        let source = [Rc::new(1), Rc::new(0)].into_iter().map(|index| *index);
        let lengths = pipeline(source).map(|i| &words[i]).map(String::len);
        lengths.for_each(|length| seen.borrow_mut().push(length));
        assert_eq!(seen.take(), [2, 1]);
    });
}

#[test]
fn the_source_is_not_read_past_its_end() {
    everywhere(|limit| {
        let mut answers = vec![None, Some(2), Some(1)];
        let (source, mut sum) = (std::iter::from_fn(|| answers.pop().unwrap()), 0);
        pipeline(source).limit(limit).for_each(|n| sum += n);
        assert_eq!(sum, 3);
    });
}

#[test]
fn a_limit_of_zero_is_refused() {
    let message: &str = payload_of(|| pipeline(0..1).limit(0));
    assert_eq!(message, "the limit is 0, but must be at least 1");
}

#[test]
fn a_slow_item_holds_the_source_at_the_limit() {
    four_abreast(|_| {
        let ([read, mapped], consumed) = (counters(), Cell::new(0));
        let source = (0..50).inspect(|_| {
            read.bump();
            assert!(read.get() - consumed.get() <= 4);
        });
        let map = |n| {
            if n == 0 {
                eventually("the others are mapped", || mapped.get() == 3);
                linger();
                assert_eq!(read.get(), 4);
            }
            mapped.bump();
            n
        };
        let items = pipeline(source).limit(4).map(map);
        items.for_each(|n| assert_eq!(consumed.replace(n + 1), n));
        assert_eq!(consumed.get(), 50);
    });
}

#[test]
fn the_default_limit_is_four_for_each_worker() {
    run(pool(1, 1).detect_blocking(false), |_| {
        let read = Counter::default();
        let items = pipeline((0..).inspect(|_| read.bump()));
        assert_eq!(items.try_for_each(|_| Err(read.get())), Err(4));
    });
}

#[test]
fn ready_results_are_consumed_before_the_next_read() {
    // One thread maps, so a result is ready by the time that the next item has been mapped.
    run(pool(1, 1).max_threads_per_place(1), |_| {
        let (mapped, consumed) = (Counter::default(), Cell::new(0));
        let source = (0..20).inspect(|&n| {
            assert!(n - consumed.get() <= 2);
            eventually("the last item is mapped", || mapped.get() == n);
        });
        let items = pipeline(source).limit(1000).map(|_| mapped.bump());
        items.for_each(|()| consumed.set(consumed.get() + 1));
        assert_eq!(consumed.get(), 20);
    });
}

#[test]
fn items_that_block_get_stand_ins_up_to_the_limit() {
    run(pool(1, 1), |_| {
        let (barrier, mut leaders) = (Barrier::new(24), 0);
        let meetings = pipeline(0..48).limit(24).map(|_| barrier.wait());
        meetings.for_each(|met| leaders += usize::from(met.is_leader()));
        assert_eq!(leaders, 2);
    });
}

#[test]
fn pipelines_nest_in_every_stage() {
    everywhere(|limit| {
        let (inner, mut total) = (|| doubled(5, limit).iter().sum::<usize>(), 0);
        let items = pipeline((0..6).map(|_| inner())).limit(limit);
        items
            .map(|n| n + inner())
            .for_each(|n| total += n + inner());
        assert_eq!(total, 6 * 3 * 20);
    });
}

#[test]
fn a_lock_may_be_held_across_the_call() {
    everywhere(|limit| {
        let total = Mutex::new(0);
        finish(|s| {
            for _ in 0..8 {
                s.spawn(|_| {
                    let mut total = total.lock().unwrap();
                    *total += doubled(20, limit).len();
                });
            }
        });
        assert_eq!(total.into_inner().unwrap(), 160);
    });
}

#[test]
fn an_error_stops_an_endless_source() {
    everywhere(|limit| {
        let [read, dropped] = counters();
        let source = (0..).inspect(|_| read.bump()).map(|n| (n, dropped.token()));
        let check = |(n, _)| if n < 10 { Ok(()) } else { Err(n) };
        assert_eq!(pipeline(source).limit(limit).try_for_each(check), Err(10));
        assert!(read.get() <= 10 + limit);
        assert_eq!(dropped.get(), read.get());
    });
}

#[test]
fn an_error_cancels_running_maps_and_waits_for_them() {
    four_abreast(|_| {
        let [started, ended] = gates();
        let items = pipeline(0..2).limit(4).map(|n| match n {
            0 => started.wait(),
            _ => {
                started.open();
                eventually("the map is cancelled", is_cancelled);
                ended.open();
            }
        });
        assert_eq!(items.try_for_each(Err), Err(()));
        assert!(ended.is_open());
    });
}

#[test]
fn a_panic_in_any_stage_comes_after_the_items_before_it() {
    everywhere(|limit| {
        for culprit in ["source", "map", "consumer"] {
            let ([read, items, mapped, results], mut seen) = (counters(), Vec::new());
            let pass = |stage, n| (stage == culprit && n == 10).then(|| fail(culprit));
            let source = (0..).map(|n| {
                pass("source", n);
                read.bump();
                (n, items.token())
            });
            let stream = pipeline(source).limit(limit).map(|(n, _item)| {
                pass("map", n);
                mapped.bump();
                (n, results.token())
            });
            let payload: &str = payload_of(|| {
                stream.for_each(|(n, _result)| {
                    pass("consumer", n);
                    seen.push(n);
                });
            });
            assert_eq!((payload, seen), (culprit, Vec::from_iter(0..10)));
            assert!(read.get() <= 10 + limit);
            assert_eq!((items.get(), results.get()), (read.get(), mapped.get()));
        }
    });
}

#[test]
fn every_panic_is_reported() {
    four_abreast(|_| {
        let barrier = Barrier::new(4);
        let source = (0..).inspect(|&n| {
            if n == 3 {
                barrier.wait();
                fail("source");
            }
        });
        let items = pipeline(source).limit(4).map(|n| {
            barrier.wait();
            (n > 0).then(|| fail("map"))
        });
        let result = try_finish(|_| items.for_each(|_| fail("consumer")));
        let expected = ["consumer", "map", "map", "source"];
        assert_eq!(failures(result), expected.map(|text| panicked(P0, text)));
    });
}

#[test]
fn destructors_that_panic_are_failures() {
    everywhere(|limit| {
        let [made, dropped] = counters();
        let bomb = || {
            made.bump();
            OnDrop::new(|| {
                dropped.bump();
                fail("drop");
            })
        };
        let result = try_finish(|_| {
            let (a, b, c, d) = (bomb(), bomb(), bomb(), bomb());
            let source = (0..).map(move |_| (&a, bomb()).1);
            let items = pipeline(source).limit(limit).map(move |item| (&b, item).1);
            let items = items.map(move |item| (&c, item).1);
            items.try_for_each(move |item| Err((&d, item).1))
        });
        assert_eq!(failures(result), vec![panicked(P0, "drop"); made.get()]);
        assert_eq!(dropped.get(), made.get());
    });
}

#[test]
fn a_death_ends_an_endless_pipeline() {
    for limit in [1, 8] {
        for protocol in RESILIENT {
            run(pool(2, 1).protocol(protocol), move |_| {
                let map = |n| _ = (n == 5).then(|| kill(P1));
                let endless = || pipeline(0..).limit(limit).map(map).for_each(drop);
                assert_eq!(failures(try_finish(|_| at(P1, endless))), [died(P1)]);
            });
        }
    }
}
