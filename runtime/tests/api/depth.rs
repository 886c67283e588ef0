//! Guarantee 7 for stacks: their use follows nesting, not width, and nesting has no limit.

use std::cell::Cell;
use std::hint::black_box;

use async_finish::{at, finish, join, try_finish};

use crate::common::sync::{Counter, burst};
use crate::common::*;

/// Nests `links` finishes, each spawning the task that opens the next, and counts them.
fn chain(links: u32, last: fn()) -> u32 {
    if links == 0 {
        last();
        return 0;
    }
    let mut below = 0;
    finish(|s| s.spawn(|_| below = chain(links - 1, last)));
    below + 1
}

fn stack_pointer() -> usize {
    let local = 0u8;
    black_box(&raw const local).addr()
}

/// Uses `bytes` of the stack.
fn descend(bytes: usize) {
    fn down_to(floor: usize) {
        let frame = [0u8; 4096];
        if stack_pointer() > floor {
            down_to(floor);
        }
        black_box(&frame);
    }
    down_to(stack_pointer() - bytes);
}

#[test]
fn a_chain_of_a_hundred_thousand_finishes_ends_on_default_settings() {
    let links = run(async_finish::Runtime::builder(), |_| chain(100_000, || ()));
    assert_eq!(links, 100_000);
}

#[test]
fn a_deep_chain_ends_at_a_cap_of_one() {
    let builder = pool(1, 1).max_threads_per_place(1).stack_size(256 << 10);
    assert_eq!(run(builder, |_| chain(10_000, || ())), 10_000);
}

#[test]
fn a_panic_climbs_a_deep_chain() {
    run(pool(1, 1).stack_size(1 << 20), |_| {
        let result = try_finish(|_| chain(10_000, || panic!("bottom")));
        assert_eq!(failures(result), [panicked(P0, "bottom")]);
    });
}

#[test]
fn a_deep_chain_of_joins_ends() {
    fn joins(links: u32) -> u32 {
        match links {
            0 => 0,
            _ => join(|| (), || joins(links - 1)).1 + 1,
        }
    }
    assert_eq!(run(pool(1, 1), |_| joins(100_000)), 100_000);
}

#[test]
fn a_deep_chain_of_calls_between_places_ends() {
    fn calls(links: u32) -> u32 {
        match links {
            0 => 0,
            _ => at(next_place(), || calls(links - 1)) + 1,
        }
    }
    run_under(&ALL, pool(2, 1).max_threads_per_place(8), |_, _| {
        assert_eq!(calls(300), 300);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_caller_with_a_small_stack_leaves_its_tasks_to_the_pool() {
    run(pool(1, 1), |runtime| {
        std::thread::scope(|threads| {
            let small = std::thread::Builder::new().stack_size(128 << 10);
            let caller = small.spawn_scoped(threads, || runtime.run(|| chain(10_000, || ())));
            assert_eq!(caller.unwrap().join().unwrap(), 10_000);
        });
    });
}

#[test]
fn stack_size_reaches_workers_and_stand_ins() {
    run(pool(2, 2).stack_size(24 << 20), |_| {
        let survived = Counter::default();
        burst(P1, 4, || {
            descend(20 << 20);
            survived.bump();
        });
        assert_eq!(survived.get(), 4);
    });
}

#[test]
fn a_million_finishes_side_by_side_need_no_more_stack_than_one() {
    /// Leaves room for the few paths by which a thread comes to run a task.
    const SLACK: usize = 32 << 10;
    thread_local!(static FIRST: Cell<Option<usize>> = const { Cell::new(None) });

    run(pool(1, 2), |_| {
        let ran = Counter::default();
        let leaf = || {
            let first = FIRST.get().unwrap_or_else(stack_pointer);
            FIRST.set(Some(first));
            if first.abs_diff(stack_pointer()) < SLACK {
                ran.bump();
            }
        };
        finish(|s| {
            for _ in 0..1_000_000 {
                s.spawn(|_| finish(|s| s.spawn(|_| leaf())));
            }
        });
        assert_eq!(ran.get(), 1_000_000);
    });
}
