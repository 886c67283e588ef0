//! Small programs that reach the unsafe code, for `cargo +nightly miri test --test miri`.
//!
//! Their values own memory, so that Miri sees one that is dropped twice or never. None uses the
//! global runtime, whose threads would outlive it.

#![allow(clippy::vec_box, reason = "each element must own memory")]

mod common;

use std::cmp::Reverse;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use async_finish::{
    Finish, Protocol, at, blocking, finish, finish_reduce, here, join, kill, parallel, sort_by,
    sort_by_key, try_finish,
};

use common::sync::{Counter, Gate, counters, gates};
use common::*;

fn boxes(count: usize) -> Vec<Box<usize>> {
    (0..count).map(Box::new).collect()
}

/// A closure is kept in the deque, or in a box if it is too large or too aligned for that.
#[test]
fn tasks_of_every_layout_run_once() {
    #[repr(align(64))]
    struct Aligned(Box<usize>);

    run(pool(1, 2), |_| {
        let mut seen = [0; 4];
        let [small, largest, large, aligned] = &mut seen;
        let (words, more_words) = ([2; 29], [3; 100]);
        let (one, four) = (Box::new(1), Aligned(Box::new(4)));
        finish(|s| {
            s.spawn(|_| ());
            s.spawn(move |_| *small += *one);
            s.spawn(move |_| *largest += words[28]);
            s.spawn_fifo(move |_| *large += more_words[99]);
            s.spawn(move |_| *aligned += *{ four }.0);
        });
        assert_eq!(seen, [1, 2, 3, 4_usize]);
    });
}

/// They overflow the deque's buffer, and fill several chunks of the arena.
#[test]
fn a_long_queue_is_run_by_its_owner_or_by_a_thief() {
    const TASKS: usize = 100;

    for is_stolen in [false, true] {
        run(pool(1, 1), move |_| {
            let (ended, all_ended) = (Counter::default(), Gate::default());
            let mut slots = vec![0; TASKS];
            finish(|s| {
                for (slot, value) in slots.iter_mut().zip(boxes(TASKS)) {
                    let (ballast, ended, all_ended) = ([1; 24], &ended, &all_ended);
                    s.spawn(move |_| {
                        *slot += *value * ballast[23];
                        ended.bump();
                        if ended.get() == TASKS {
                            all_ended.open();
                        }
                    });
                }
                if is_stolen {
                    blocking(|| all_ended.wait());
                }
            });
            assert_eq!(slots, Vec::from_iter(0..TASKS));
        });
    }
}

#[test]
fn finishes_nest_and_spawn_on_outer_scopes() {
    run(pool(1, 2), |_| {
        assert_eq!(fib(7), 13);
        let mut text = String::new();
        finish(|outer| finish(|_| outer.spawn(|_| text.push('x'))));
        assert_eq!(text, "x");
    });
}

#[test]
fn a_join_is_kept_or_stolen() {
    fn digits(from: u32, to: u32) -> String {
        let middle = from.midpoint(to);
        if middle == from {
            return from.to_string();
        }
        let (left, right) = join(|| digits(from, middle), || digits(middle, to));
        left + &right
    }

    run(pool(1, 2), |_| {
        assert_eq!(digits(0, 10), "0123456789");
        let barrier = Barrier::new(2);
        let meet = |text: &str| (barrier.wait(), text.to_owned()).1;
        assert_eq!(join(|| meet("a"), || meet("b")), ("a".into(), "b".into()));
    });
}

#[test]
fn a_panic_in_a_join_drops_the_other_result() {
    run(pool(1, 2), |_| {
        let dropped = Counter::default();
        let first = try_finish(|_| drop(join(|| fail("a"), || dropped.token())));
        let second = try_finish(|_| drop(join(|| dropped.token(), || fail("b"))));
        assert_eq!(failures(first), [panicked(P0, "a")]);
        assert_eq!(failures(second), [panicked(P0, "b")]);
        assert_eq!(dropped.get(), 2);
    });
}

#[test]
fn a_cancelled_finish_drops_its_queued_tasks() {
    run(pool(1, 1).detect_blocking(false), |_| {
        let [ran, dropped] = &counters();
        finish(|s| {
            for _ in 0..3 {
                let token = dropped.token();
                s.spawn(move |_| (ran.bump(), drop(token)).0);
            }
            s.cancel();
        });
        assert_eq!((ran.get(), dropped.get()), (0, 3));
    });
}

#[test]
fn tasks_wait_in_line_under_a_limit() {
    run(pool(1, 2), |_| {
        let mut values = boxes(6);
        let result = Finish::new().limit(1).run(|s| {
            for value in &mut values {
                s.spawn(move |s| s.spawn(move |_| **value += 1));
            }
        });
        result.unwrap();
        assert_eq!(values, boxes(7)[1..]);
    });
}

#[test]
fn loops_move_each_item_once() {
    run(pool(1, 2), |_| {
        let moved: Vec<_> = parallel(boxes(20)).grain(2).collect();
        assert_eq!(moved, boxes(20));
        let even: Vec<_> = parallel(moved).grain(2).filter(|n| **n % 2 == 0).collect();
        assert_eq!(even, Vec::from_iter(boxes(20).into_iter().step_by(2)));
        let found = parallel(even).grain(1).find_first(|n| **n > 5);
        assert_eq!(found, Some(Box::new(6)));
    });
}

#[test]
fn a_panic_in_a_loop_drops_its_items_and_results() {
    run(pool(1, 2), |_| {
        let dropped = Counter::default();
        let items = Vec::from_iter((0..12).map(|n| (n, dropped.token())));
        let pass_on = |(n, token)| ((n == 7).then(|| fail("seven")), token);
        let result = try_finish(|_| parallel(items).grain(2).map(pass_on).collect::<Vec<_>>());
        assert_eq!(failures(result), [panicked(P0, "seven")]);
        assert_eq!(dropped.get(), 12);
    });
}

#[test]
fn a_reduction_gathers_from_every_place() {
    run(pool(2, 1), |_| {
        let concat = |a: Vec<_>, b| [a, b].concat();
        let mut all = finish_reduce(Vec::new(), concat, |s, all| {
            for place in [P0, P1, P1] {
                s.async_at(place, |_| all.offer(vec![here()]));
            }
        });
        all.sort();
        assert_eq!(all, [P0, P1, P1]);
    });
}

/// The shortest slice that is sorted in parallel.
const SORTED: usize = 1024;

/// The even numbers and then the odd ones, which is little work for all but the last merge.
fn two_runs() -> Vec<Box<usize>> {
    let (even, odd) = ((0..SORTED).step_by(2), (1..SORTED).step_by(2));
    even.chain(odd).map(Box::new).collect()
}

#[test]
fn a_sort_merges_its_leaves() {
    run(pool(1, 2), |_| {
        let mut values = two_runs();
        sort_by_key(&mut values, |value| Reverse(**value));
        assert!(values.into_iter().map(|value| *value).eq((0..SORTED).rev()));
    });
}

#[test]
fn a_panic_in_a_merge_leaves_each_element_once() {
    run(pool(1, 2), |_| {
        let (mut values, across) = (two_runs(), AtomicUsize::new(0));
        let result = try_finish(|_| {
            sort_by(&mut values, |a, b| {
                if **a % 2 != **b % 2 && across.fetch_add(1, Relaxed) == 200 {
                    fail("merge");
                }
                a.cmp(b)
            });
        });
        assert_eq!(failures(result), [panicked(P0, "merge")]);
        let mut seen = [false; SORTED];
        values.into_iter().for_each(|value| seen[*value] = true);
        assert_eq!(seen, [true; SORTED]);
    });
}

#[test]
fn futures_are_awaited_chained_and_forgotten() {
    run(pool(2, 1), |runtime| {
        let dropped = Counter::default();
        finish(|s| {
            let near = s.future(|_| String::from("a"));
            let far = s.future_at(P1, |_| String::from("b"));
            drop(s.future(|_| dropped.token()));
            let both = s.future_after([near, far], |_, parts| parts.concat());
            assert_eq!(both.wait().unwrap(), "ab");
        });
        assert_eq!(dropped.get(), 1);
        assert_eq!(runtime.submit(|| boxes(2)).wait().unwrap(), boxes(2));
    });
}

#[test]
fn remote_tasks_borrow_under_every_protocol() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let mut trail = vec![here()];
        at(P1, || {
            trail.push(here());
            at(P0, || trail.push(here()));
        });
        assert_eq!(trail, [P0, P1, P0]);
    });
}

#[test]
fn an_orphan_borrows_from_the_frame_of_a_dead_place() {
    run(pool(3, 1).protocol(Protocol::Optimistic), |_| {
        let [started, killed] = &gates();
        let mut copy = String::new();
        let result = try_finish(|s| {
            s.async_at(P1, |_| {
                let text = String::from("borrowed");
                finish(|s| {
                    s.async_at(P2, |_| {
                        started.open();
                        blocking(|| killed.wait());
                        copy.clone_from(&text);
                    });
                });
            });
            blocking(|| started.wait());
            kill(P1).unwrap();
            killed.open();
        });
        assert_eq!((failures(result), &*copy), (vec![died(P1)], "borrowed"));
    });
}
