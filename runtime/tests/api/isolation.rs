//! Guarantee 4: a waiting thread runs only tasks that its wait depends on.

use std::cell::RefCell;
use std::sync::{Mutex, OnceLock};

use async_finish::{Builder, at, blocking, finish, join};

use crate::common::sync::{Counter, Gate, gates};
use crate::common::*;

const TASKS: usize = 12;

/// Runs `work` on another thread, and waits for it in a way of its own.
type Wait = fn(work: &(dyn Fn() + Sync));

const WAITS: [Wait; 3] = [
    |work| {
        let stolen = Gate::default();
        finish(|s| {
            s.spawn(|_| {
                stolen.open();
                work();
            });
            blocking(|| stolen.wait());
        });
    },
    |work| {
        let stolen = Gate::default();
        let second = || {
            stolen.open();
            work();
        };
        join(|| blocking(|| stolen.wait()), second);
    },
    |work| at(next_place(), work),
];

fn builders() -> [Builder; 2] {
    [pool(2, 1), pool(2, 3)]
}

/// For each way to wait, runs siblings that call `task` with a `State` and such a wait.
fn siblings<State: Default + Sync + 'static>(task: fn(&State, &dyn Fn())) {
    for (builder, wait) in builders()
        .into_iter()
        .flat_map(|b| WAITS.map(|w| (b.clone(), w)))
    {
        run(builder, move |_| {
            let (state, ended) = (State::default(), Counter::default());
            finish(|s| {
                for place in [P0, P1].into_iter().cycle().take(TASKS) {
                    s.async_at(place, |_| {
                        task(&state, &|| wait(&|| assert_eq!(fib(8), 21)));
                        ended.bump();
                    });
                }
            });
            assert_eq!(ended.get(), TASKS);
        });
    }
}

#[test]
fn a_lock_may_be_held_across_a_wait() {
    siblings::<Mutex<()>>(|lock, wait| {
        let _guard = lock.lock().unwrap();
        wait();
    });
}

/// The holder's tasks are queued behind more strangers than a waiter looks through.
#[test]
fn a_lock_may_be_held_across_a_wait_while_those_who_want_it_fill_the_cap() {
    for (declared, monitor) in [(true, true), (true, false), (false, true)] {
        let builder = pool(3, 1).max_threads_per_place(3).detect_blocking(monitor);
        run(builder, move |_| {
            let (lock, [held, full], asking) = (Mutex::new(0), gates(), Counter::default());
            let add = || {
                asking.bump();
                *lock.lock().unwrap() += 1;
            };
            finish(|s| {
                s.async_at(P1, |_| {
                    let mut total = lock.lock().unwrap();
                    held.open();
                    finish(|s| {
                        s.async_at(P2, |s| {
                            full.wait();
                            (0..20).for_each(|_| s.async_at(P1, |_| ()));
                        });
                    });
                    *total += 1;
                });
                held.wait();
                finish(|s| {
                    for _ in 0..40 {
                        s.async_at(P1, |_| if declared { blocking(add) } else { add() });
                    }
                    eventually("the cap is filled", || asking.get() == 2);
                    full.open();
                });
            });
            assert_eq!(*lock.lock().unwrap(), 41);
        });
    }
}

#[test]
fn a_lock_that_many_tasks_want_may_be_held_across_a_call_that_comes_back() {
    run_under(&ALL, pool(2, 2).max_threads_per_place(8), |_, _| {
        let total = Mutex::new(0);
        finish(|s| {
            for _ in 0..50 {
                s.spawn(|_| {
                    let mut total = blocking(|| total.lock().unwrap());
                    *total += at(P1, || at(P0, || 1));
                });
            }
        });
        assert_eq!(*total.lock().unwrap(), 50);
    });
}

#[test]
fn a_once_lock_initialiser_may_wait() {
    siblings::<OnceLock<()>>(|cell, wait| *cell.get_or_init(wait));
}

#[test]
fn a_thread_local_borrow_may_be_held_across_a_wait() {
    thread_local!(static SCRATCH: RefCell<()> = const { RefCell::new(()) });
    siblings::<()>(|(), wait| SCRATCH.with_borrow_mut(|()| wait()));
}

/// The long task cannot end before the short wait has, so running it on top would hang.
#[test]
fn a_short_wait_is_not_stuck_beneath_a_long_task() {
    for (builder, wait) in builders()
        .into_iter()
        .flat_map(|b| WAITS.map(|w| (b.clone(), w)))
    {
        run(builder, move |_| {
            let (waited, ended) = (Gate::default(), Counter::default());
            let long_task = || {
                blocking(|| waited.wait());
                ended.bump();
            };
            finish(|s| {
                // One for the waiter's deque, and one that arrives from another place meanwhile.
                s.spawn(|_| long_task());
                s.async_at(P1, |s| s.async_at(P0, |_| long_task()));
                wait(&linger);
                waited.open();
            });
            assert_eq!(ended.get(), 2);
        });
    }
}

#[test]
fn an_inner_finish_leaves_tasks_of_an_outer_scope_alone() {
    run(pool(1, 1).detect_blocking(false), |_| {
        let (inner_ended, ran) = (Gate::default(), Counter::default());
        finish(|outer| {
            finish(|inner| {
                for _ in 0..3 {
                    inner.spawn(|_| ran.bump());
                    outer.spawn(|_| inner_ended.wait());
                }
            });
            assert_eq!(ran.get(), 3);
            inner_ended.open();
        });
    });
}

/// All three turns are held when the stranger is queued, so the waiter is the first to find it.
#[test]
fn a_waiter_does_not_run_a_stranger_that_it_steals() {
    run(pool(1, 3).detect_blocking(false), |_| {
        let [stolen, queued, started, waited] = gates();
        finish(|s| {
            s.spawn(|s| {
                stolen.wait();
                s.spawn(|_| {
                    started.open();
                    waited.wait();
                });
                queued.open();
                started.wait();
            });
            finish(|s| {
                s.spawn(|_| {
                    stolen.open();
                    started.wait();
                });
                queued.wait();
            });
            waited.open();
        });
    });
}
