//! Guarantee 7 for the heap: memory follows the tasks alive, not the tasks ever spawned.
//!
//! The counts are those of the whole process, so each test runs in one of its own.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use async_finish::{
    Finish, Place, Protocol, Scope, at, finish, finish_with, here, join, kill, parallel, places,
    sort, try_finish,
};

use common::process::isolated;
use common::sync::{Counter, burst, gates};
use common::*;

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;
static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);
static PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);
thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

// SAFETY: every call goes to the system's allocator unchanged, and counting doesn't allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        let live = LIVE_BYTES.fetch_add(layout.size(), Relaxed) + layout.size();
        PEAK_BYTES.fetch_max(live, Relaxed);
        // SAFETY: the caller's promises about the layout are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `alloc` got the block from the system, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

/// How often the calling thread allocates in `code`, once that has run before.
fn warm_allocations(code: impl Fn()) -> usize {
    code();
    let before = ALLOCATIONS.get();
    code();
    ALLOCATIONS.get() - before
}

/// How far the heap grows above its present size during `code`, in bytes.
fn peak_growth(code: impl FnOnce()) -> usize {
    let before = LIVE_BYTES.load(Relaxed);
    PEAK_BYTES.store(before, Relaxed);
    code();
    PEAK_BYTES.load(Relaxed) - before
}

/// What a heap that stays flat may vary by.
const FLAT: usize = 256 << 10;

/// Runs `tasks` tasks, each of which spawns the next at the place that `route` gives.
fn relay(tasks: usize, route: fn() -> Place) {
    fn pass<'s>(s: &Scope<'s>, left: &'s mut usize, route: fn() -> Place) {
        if *left > 0 {
            *left -= 1;
            s.async_at(route(), move |s| pass(s, left, route));
        }
    }
    let mut left = tasks;
    finish(|s| pass(s, &mut left, route));
    assert_eq!(left, 0);
}

#[test]
fn small_tasks_and_local_finishes_allocate_nothing_once_warm() {
    isolated(|| {
        run_under(&ALL, pool(2, 1).detect_blocking(false), |_, protocol| {
            let spawn_some = |s: &Scope| (0..32).for_each(|i| s.spawn(move |_| _ = black_box(i)));
            let programs: [(&str, &(dyn Fn() + Sync)); 6] = [
                ("empty", &|| finish(|_| ())),
                ("nested", &|| assert_eq!(fib(15), 610)),
                ("flat", &|| finish_with(protocol, spawn_some).unwrap()),
                ("relay", &|| relay(10_000, here)),
                ("join", &|| assert_eq!(join(|| 1, || fib(5)), (1, 5))),
                ("at here", &|| at(here(), || ())),
            ];
            for (name, program) in programs {
                assert_eq!(warm_allocations(program), 0, "{name}, from outside");
                assert_eq!(at(P1, || warm_allocations(program)), 0, "{name}, in a task");
            }
        })
    });
}

#[test]
fn a_queued_one_word_task_takes_at_most_64_bytes() {
    // Just past a power of two, where a queue that doubles is at its worst.
    const TASKS: usize = (1 << 17) + 1000;
    /// With the `tracing` feature, a task captures its span as well.
    #[cfg(feature = "tracing")]
    const LIMIT: usize = 64 + size_of::<tracing::Span>();
    #[cfg(not(feature = "tracing"))]
    const LIMIT: usize = 64;

    isolated(|| {
        run(pool(2, 1).detect_blocking(false), |_| {
            for place in places() {
                let ([holding, queued], ran) = (gates(), Counter::default());
                let bytes = peak_growth(|| {
                    finish(|s| {
                        s.async_at(P1, |_| {
                            holding.open();
                            queued.wait();
                        });
                        holding.wait();
                        (0..TASKS).for_each(|_| s.async_at(place, |_| ran.bump()));
                        let early = ran.get();
                        queued.open();
                        assert_eq!(early, 0);
                    })
                });
                println!("{} bytes for each task queued at {place}", bytes / TASKS);
                assert_eq!(ran.get(), TASKS);
                assert!((8 * TASKS..=LIMIT * TASKS).contains(&bytes));
            }
        })
    });
}

#[test]
fn a_pipeline_stays_flat() {
    isolated(|| {
        let count = if is_full_tier() { 3_000_000 } else { 100_000 };
        for (workers, limit) in [(1, None), (1, Some(64)), (3, None), (3, Some(64))] {
            run(pool(1, workers), move |_| {
                let (mut items, mut next) = (async_finish::pipeline(0..count), 0);
                if let Some(limit) = limit {
                    items = items.limit(limit);
                }
                let bytes = peak_growth(|| items.map(Box::new).for_each(|n| next = *n + 1));
                println!("{bytes} bytes on {workers} workers, with the limit {limit:?}");
                assert!(next == count && bytes < FLAT);
            });
        }
    });
}

#[test]
fn a_relay_stays_flat() {
    isolated(|| {
        run(pool(1, 2), |_| {
            let tasks = if is_full_tier() {
                100_000_000
            } else {
                2_000_000
            };
            let bytes = peak_growth(|| relay(tasks, here));
            println!("{tasks} tasks grew the heap by {bytes} bytes");
            assert!(bytes < FLAT);
        });
        #[cfg(target_os = "linux")]
        if is_full_tier() {
            let status = std::fs::read_to_string("/proc/self/status").unwrap();
            let peak = proc::field(&status, "VmHWM");
            println!("peak resident memory: {peak}");
            assert!(peak.trim_end_matches(" kB").parse::<usize>().unwrap() < 48_000);
        }
    });
}

#[test]
fn a_relay_between_places_stays_flat() {
    isolated(|| {
        run_under(&UNCONFINED, pool(3, 1), |_, _| {
            let bytes = peak_growth(|| relay(20_000, next_place));
            assert!(bytes < FLAT, "{bytes} bytes");
        })
    });
}

#[test]
fn a_queue_gives_its_memory_back() {
    isolated(|| {
        run(pool(2, 1), |_| {
            for place in places() {
                let before = LIVE_BYTES.load(Relaxed);
                finish(|s| (0..100_000).for_each(|i| s.async_at(place, move |_| _ = black_box(i))));
                await_heap(before + FLAT);
            }
        })
    });
}

#[track_caller]
fn await_heap(bytes: usize) {
    eventually("the heap shrinks", || LIVE_BYTES.load(Relaxed) < bytes);
}

/// Whatever a place keeps for a thread, its searchers and callers also have to look at.
#[test]
fn a_burst_of_threads_leaves_nothing_behind() {
    isolated(|| {
        let builder = pool(2, 2).keep_alive(Duration::from_millis(10));
        run(builder.stack_size(256 << 10), |runtime| {
            let before = LIVE_BYTES.load(Relaxed);
            burst(P1, 400, || ());
            await_heap(before + FLAT);

            let callers = Barrier::new(200);
            let call = || runtime.run(|| finish(|_| _ = callers.wait()));
            thread::scope(|threads| (0..200).for_each(|_| _ = threads.spawn(call)));
            await_heap(before + FLAT);
        })
    });
}

#[test]
fn a_burst_of_messages_leaves_nothing_behind() {
    isolated(|| {
        for latency in [Duration::ZERO, Duration::from_millis(50)] {
            run_under(&ALL, pool(2, 1).latency(latency), |_, _| {
                let before = LIVE_BYTES.load(Relaxed);
                finish(|s| (0..50_000).for_each(|_| s.async_at(P1, |_| ())));
                await_heap(before + 2 * FLAT);
            })
        }
    });
}

#[test]
fn finishes_that_go_remote_fail_or_lose_tasks_leave_nothing_behind() {
    const ROUNDS: usize = 1000;

    isolated(|| {
        run_under(
            &ALL,
            pool(3, 1).max_threads_per_place(1),
            |runtime, protocol| {
                if protocol.is_resilient() {
                    kill(P2).unwrap();
                }
                let live_after_rounds = || {
                    for _ in 0..ROUNDS {
                        let result = try_finish(|s| {
                            s.async_at(P1, |_| std::panic::resume_unwind(Box::new("quiet")));
                            s.async_at(P2, |_| ());
                        });
                        assert!(result.is_err());
                    }
                    await_no_records(runtime);
                    LIVE_BYTES.load(Relaxed)
                };
                let (warm, later) = (live_after_rounds(), live_after_rounds());
                // Less than the smallest record for each round.
                assert!(later < warm + 16 * ROUNDS, "from {warm} to {later} bytes");
            },
        )
    });
}

#[test]
fn a_dropped_runtime_frees_its_memory() {
    isolated(|| {
        let live_after_runtimes = || {
            for _ in 0..50 {
                run(pool(4, 2).protocol(Protocol::Optimistic), |_| {
                    assert_eq!(at(P1, || fib(10)), 55);
                });
            }
            LIVE_BYTES.load(Relaxed)
        };
        let (warm, later) = (live_after_runtimes(), live_after_runtimes());
        assert!(later < warm + FLAT, "from {warm} to {later} bytes");
    });
}

/// Sends tasks that capture a copy of `value` to each place, and checks what they find.
fn carry<T: Clone + PartialEq + Send + Sync>(value: T) {
    let (intact, dropped) = (Counter::default(), Counter::default());
    finish(|s| {
        for place in places().cycle().take(60) {
            let (copy, token) = (value.clone(), dropped.token());
            let (value, intact) = (&value, &intact);
            // Shifts the next task's place in memory.
            s.spawn(move |_| _ = black_box(place));
            s.async_at(place, move |_| {
                if black_box(&raw const copy).is_aligned() && copy == *value {
                    intact.bump();
                }
                drop(token);
            });
        }
    });
    assert_eq!((intact.get(), dropped.get()), (60, 60));
}

#[test]
fn large_and_over_aligned_closures_arrive_intact_and_are_freed() {
    #[derive(Clone, PartialEq)]
    #[repr(align(64))]
    struct Line(u8);

    #[derive(Clone, PartialEq)]
    #[repr(align(8192))]
    struct Pages(u8);

    #[derive(Clone, PartialEq)]
    #[repr(align(128))]
    struct Nothing;

    fn bytes<const N: usize>() -> [u8; N] {
        std::array::from_fn(|i| (i % 251) as u8)
    }

    isolated(|| {
        run_under(&ALL, pool(2, 2), |_, _| {
            let before = LIVE_BYTES.load(Relaxed);
            carry(());
            carry(bytes::<3>());
            // On both sides of the size at which a closure is boxed.
            carry(bytes::<208>());
            carry(bytes::<216>());
            carry(bytes::<217>());
            carry(bytes::<{ 16 << 10 }>());
            carry(u128::MAX - 1);
            carry(Line(7));
            carry(Pages(7));
            carry(Nothing);
            assert!(LIVE_BYTES.load(Relaxed) < before + FLAT);
        })
    });
}

#[test]
fn a_limit_keeps_a_body_of_large_tasks_small() {
    isolated(|| {
        run(pool(1, 2), |_| {
            let spawn_all = |s: &Scope| {
                for _ in 0..8000 {
                    let block = vec![1u8; 64 << 10];
                    s.spawn(move |_| _ = (spin(20), black_box(block)));
                }
            };
            let growth = peak_growth(|| Finish::new().limit(4).run(spawn_all).unwrap());
            assert!(growth < 9 * (64 << 10) + FLAT, "{growth} bytes");
        })
    });
}

#[test]
fn ten_times_the_items_take_at_most_twelve_times_the_memory() {
    type Chain = fn(u64);
    let chains: [(&str, Chain); 5] = [
        ("map", |n| {
            drop(parallel(0..n).map(|n| n + 1).collect::<Vec<_>>())
        }),
        ("filter", |n| {
            drop(parallel(0..n).filter(|n| n % 3 == 0).collect::<Vec<_>>())
        }),
        ("sum", |n| {
            _ = parallel(0..n).zip(0..n).map(|(a, b)| a ^ b).sum::<u64>()
        }),
        ("grain", |n| _ = parallel(0..n).grain(10).count()),
        ("sort", |n| {
            sort(&mut Vec::from_iter((0..n).map(|n| n * 7919 % 10_007)))
        }),
    ];
    isolated(move || {
        run(pool(1, 2), move |_| {
            for (name, chain) in chains {
                let [small, large] = [100_000, 1_000_000].map(|n| peak_growth(|| chain(n)));
                assert!(
                    large <= 12 * small + FLAT,
                    "{name}: {small} bytes, then {large}"
                );
            }
        })
    });
}
