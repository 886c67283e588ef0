//! A waiter finds its future in any queue, and runs no other task.

use async_finish::check::sync::Mutex;
use async_finish::{Place, TaskHandle, blocking, finish, places};

use super::check;
use super::props::{Latch, builder, run, several_places};

/// More than a wait searches a deque for, so they move to the inbox.
#[test]
fn many_futures_are_waited_for_in_any_order() {
    check(0, |rng| {
        let count = rng.usize(70..140);
        run(builder(rng), || {
            finish(|s| {
                let mut handles = Vec::from_iter((0..count).map(|n| (n, s.future(move |_| n))));
                rng.shuffle(&mut handles);
                for (n, handle) in handles {
                    assert_eq!(handle.wait().unwrap(), n);
                }
            });
        });
    });
}

/// As the tasks move, a thread that frees its turn may find them in neither queue. Another must be
/// called all the same, as the future needs one of them.
#[test]
fn a_move_to_the_inbox_calls_a_thread() {
    check(0, |rng| {
        let builder = builder(rng).workers_per_place(2).detect_blocking(false);
        run(builder, || {
            let (busy, go, needed) = (Latch::new(1), Latch::new(1), Latch::new(1));
            finish(|s| {
                s.spawn(|_| {
                    busy.count_down();
                    go.wait();
                    blocking(|| needed.wait());
                });
                busy.wait();
                s.spawn(|_| needed.count_down());
                (0..65).for_each(|_| s.spawn(|_| ()));
                let future = s.future(|_| needed.wait());
                (0..65).for_each(|_| s.spawn(|_| ()));
                go.count_down();
                future.wait().unwrap();
            });
        });
    });
}

/// Each waits for the one before, and the pool may start them in any order, with few threads.
#[test]
fn a_chain_of_waits_ends_at_the_cap() {
    check(0, |rng| {
        let (length, builder) = (
            rng.usize(5..20),
            several_places(rng).max_threads_per_place(3),
        );
        let last = run(builder, || {
            finish(|s| {
                let mut last = s.future(|_| 0);
                for _ in 0..length {
                    let place = Place::new(rng.usize(..places().len()));
                    last = s.future_at(place, move |_| last.wait().unwrap() + 1);
                }
                last.wait().unwrap()
            })
        });
        assert_eq!(last, length);
    });
}

#[test]
fn a_graph_of_futures_sums_its_leaves() {
    check(0, |rng| {
        let leaves = rng.usize(4..30);
        let sum = run(builder(rng), || {
            finish(|s| {
                let mut handles = Vec::from_iter((0..leaves).map(|n| s.future(move |_| n)));
                while handles.len() > 1 {
                    rng.shuffle(&mut handles);
                    let inputs = handles.split_off(handles.len().saturating_sub(rng.usize(2..5)));
                    handles.push(s.future_after(inputs, |_, values| values.iter().sum()));
                }
                handles.pop().map(TaskHandle::wait)
            })
        });
        assert_eq!(sum.unwrap().unwrap(), (0..leaves).sum::<usize>());
    });
}

/// A future's name is its address. Its children, which want the waiter's lock, must not get that
/// while the waiter may still take them for it.
#[test]
fn a_lock_is_held_across_a_wait() {
    check(0, |rng| {
        let lock = &Mutex::new(());
        run(builder(rng).workers_per_place(2), || {
            for _ in 0..10 {
                finish(|s| {
                    let _held = lock.lock();
                    let future = s.future(move |s| {
                        drop(s.future(move |_| blocking(|| drop(lock.lock()))));
                    });
                    future.wait().unwrap();
                });
            }
        });
    });
}
