//! Every task runs once, before its finish ends, and never on a waiter for another finish.

use async_finish::check::sync::Mutex;
use async_finish::{Place, Scope, blocking, finish, join, parallel, places, sort, try_finish};
use fastrand::Rng;

use super::check;
use super::props::{Count, builder, run, several_places};

/// Does `size` leaves' work in a random shape. `open` counts the closures of the finish that are alive.
pub(super) fn grow<'s>(s: &Scope<'s>, mut rng: Rng, size: usize, open: &'s Count, done: &'s Count) {
    if size == 1 {
        done.add();
        return;
    }
    let first = rng.usize(1..size);
    for size in [first, size - first] {
        let (mut rng, hold) = (rng.fork(), open.hold());
        let (kind, place) = (rng.u8(..8), Place::new(rng.usize(..places().len())));
        let task = move |s: &Scope<'s>| {
            let _hold = hold;
            match kind {
                0 | 1 => nest(rng, size, done),
                2 if size > 1 => {
                    let other = rng.fork();
                    join(|| nest(rng, 1, done), || nest(other, size - 1, done));
                }
                3 => blocking(|| nest(rng, size, done)),
                _ => grow(s, rng, size, open, done),
            }
        };
        match kind {
            0 | 4 | 5 => s.async_at(place, task),
            6 => s.spawn_fifo(task),
            _ => s.spawn(task),
        }
    }
}

/// The same under a finish of its own, which outlives its closures even as it unwinds.
pub(super) fn nest(rng: Rng, size: usize, done: &Count) {
    struct Open(Count);

    impl Drop for Open {
        fn drop(&mut self) {
            assert_eq!(self.0.get(), 0, "a closure outlived its finish");
        }
    }

    let open = Open(Count::default());
    finish(|s| grow(s, rng, size, &open.0, done));
}

fn count_a_tree(builder: async_finish::Builder, rng: &mut Rng) {
    let (size, done, runtime) = (
        rng.usize(10..40),
        Count::default(),
        builder.build().unwrap(),
    );
    runtime.run(|| nest(rng.fork(), size, &done));
    assert_eq!(done.get(), size);
}

#[test]
fn a_tree_at_one_place() {
    check(0, |rng| count_a_tree(builder(rng), rng));
}

#[test]
fn a_tree_over_places() {
    check(0, |rng| count_a_tree(several_places(rng), rng));
}

#[test]
fn a_tree_over_places_that_are_at_their_cap() {
    check(0, |rng| {
        let builder = several_places(rng).workers_per_place(1);
        count_a_tree(builder.max_threads_per_place(rng.usize(1..=2)), rng);
    });
}

/// Far more tasks than one request shares, or than one buffer holds.
#[test]
fn a_long_loop_of_spawns() {
    check(0, |rng| {
        let counts = Vec::from_iter((0..rng.usize(200..800)).map(|_| Count::default()));
        run(builder(rng), || {
            finish(|s| counts.iter().for_each(|count| s.spawn(|_| _ = count.add())));
        });
        assert!(counts.iter().all(|count| count.get() == 1));
    });
}

/// A waiter that ran a task of the outer finish would wait for its own lock.
#[test]
fn a_lock_is_held_across_a_finish() {
    check(0, |rng| {
        let (lock, done) = (Mutex::new(()), Count::default());
        let (outer, inner) = (rng.usize(10..40), rng.usize(1..20));
        run(builder(rng), || {
            finish(|s| {
                for round in 0..3 {
                    (0..outer).for_each(|_| s.spawn(|_| drop((lock.lock(), done.add()))));
                    let _held = lock.lock();
                    finish(|s| {
                        (0..inner >> round).for_each(|_| s.spawn(|_| _ = done.add()));
                        // This shares them all.
                        blocking(|| ());
                    });
                }
            });
        });
        assert_eq!(done.get(), 3 * outer + inner + inner / 2 + inner / 4);
    });
}

/// Each level uses so much stack that a waiter soon leaves its task to another thread.
#[test]
fn a_nest_is_deeper_than_one_stack() {
    fn descend(levels: usize, done: &Count) {
        let ballast = std::hint::black_box([0_u8; 12 << 10]);
        if levels > 0 {
            finish(|s| s.spawn(|_| descend(levels - 1, done)));
        }
        done.add();
        std::hint::black_box(&ballast);
    }

    check(0, |rng| {
        let (builder, done) = (
            builder(rng).places(2).stack_size(64 << 10),
            Count::default(),
        );
        let builder = builder.max_threads_per_place([3, 512][rng.usize(..2)]);
        run(builder, || {
            finish(|s| (0..2).for_each(|_| s.async_at(Place::new(1), |_| descend(11, &done))));
        });
        assert_eq!(done.get(), 24);
    });
}

#[test]
fn every_panic_is_reported() {
    check(0, |rng| {
        let tasks = rng.usize(2..12);
        let result = run(several_places(rng), || {
            try_finish(|s| {
                for place in places().cycle().take(tasks) {
                    s.async_at(place, |_| {
                        _ = join(|| panic!("a"), || blocking(|| panic!("b")))
                    });
                }
            })
        });
        assert_eq!(result.unwrap_err().failures().len(), 2 * tasks);
    });
}

#[test]
fn loops_agree_with_std() {
    check(0, |rng| {
        let mut items = Vec::from_iter((0..rng.usize(5..40)).map(|_| rng.u32(..20)));
        let is_large = |item: &&u32| **item > 12;
        run(builder(rng), || {
            let large: Vec<&u32> = parallel(&items).filter(is_large).collect();
            assert_eq!(large, Vec::from_iter(items.iter().filter(is_large)));
            assert_eq!(
                parallel(&items).find_first(is_large),
                large.first().copied()
            );
            sort(&mut items);
        });
        assert!(items.is_sorted());
    });
}
