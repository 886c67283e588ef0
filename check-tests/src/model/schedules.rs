//! Correct programs pass, and their races are run both ways.

use std::time::Duration;

use async_finish::check::Model;
use async_finish::check::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use async_finish::check::sync::{Condvar, Mutex, mpsc};
use async_finish::{
    Atomic, Place, Runtime, at, finish, finish_reduce, join, parallel, pipeline, try_finish,
};

use super::{outcomes, with_workers};

/// The counts that two careless additions can leave, when `both` runs them.
fn counts(both: fn(&(dyn Fn() + Sync))) -> Vec<usize> {
    outcomes(Model::new(), move || {
        let count = AtomicUsize::new(0);
        let add = || count.store(count.load(SeqCst) + 1, SeqCst);
        Runtime::builder().build().unwrap().run(|| both(&add));
        count.load(SeqCst)
    })
}

#[test]
fn two_spawns_race() {
    let spawns = |add: &(dyn Fn() + Sync)| finish(|s| (0..2).for_each(|_| s.spawn(|_| add())));
    assert_eq!(counts(spawns), [1, 2]);
}

#[test]
fn the_halves_of_a_join_race() {
    assert_eq!(counts(|add| _ = join(add, add)), [1, 2]);
}

#[test]
fn the_items_of_a_loop_race() {
    assert_eq!(counts(|add| parallel(0..2).for_each(|_| add())), [1, 2]);
}

#[test]
fn two_places_race_whatever_their_latency() {
    let counts = outcomes(Model::new(), || {
        let count = AtomicUsize::new(0);
        let add = || count.store(count.load(SeqCst) + 1, SeqCst);
        let builder = Runtime::builder().places(2).latency(Duration::from_secs(1));
        builder.build().unwrap().run(|| {
            finish(|s| {
                s.async_at(Place::new(1), |_| add());
                add();
            })
        });
        count.load(SeqCst)
    });
    assert_eq!(counts, [1, 2]);
}

#[test]
fn a_lock_is_taken_in_either_order() {
    let orders = outcomes(Model::new(), || {
        let order = Mutex::new(Vec::new());
        let push = |item| order.lock().unwrap().push(item);
        with_workers(2).run(|| join(|| push(1), || push(2)));
        order.into_inner().unwrap()
    });
    assert_eq!(orders, [[1, 2], [2, 1]]);
}

#[test]
fn a_task_that_blocks_without_saying_so_gets_a_stand_in() {
    let received = outcomes(Model::new(), || {
        let (sender, receiver) = mpsc::channel();
        with_workers(1).run(|| {
            finish(|s| {
                s.spawn(move |_| sender.send(7).unwrap());
                receiver.recv().unwrap()
            })
        })
    });
    assert_eq!(received, [7]);
}

/// The third thread comes only once the monitor has seen nothing move for half a second.
#[test]
fn a_rationed_stand_in_is_waited_for() {
    let arrivals = outcomes(Model::new().preemptions(0).schedules(20), || {
        let (count, all_here) = (Mutex::new(0), Condvar::new());
        let arrive = || {
            let mut count = count.lock().unwrap();
            *count += 1;
            all_here.notify_all();
            while *count < 3 {
                count = all_here.wait(count).unwrap();
            }
        };
        with_workers(1).run(|| finish(|s| (0..3).for_each(|_| s.spawn(|_| arrive()))));
        count.into_inner().unwrap()
    });
    assert_eq!(arrivals, [3]);
}

#[test]
fn a_panic_that_the_program_handles_is_no_failure() {
    let failures = outcomes(Model::new(), || {
        let result = with_workers(2).run(|| {
            try_finish(|s| {
                s.spawn(|_| async_finish::blocking(|| panic!("planned")));
                panic!("planned too");
            })
        });
        result.map_or_else(|error| error.failures().len(), |()| 0)
    });
    assert_eq!(failures, [2]);
}

#[test]
fn the_patterns_run() {
    let model = Model::new().preemptions(1).schedules(100);
    let results = outcomes(model, || {
        with_workers(2).run(|| {
            let mut seen = Vec::new();
            (pipeline(0..2).map(|item| item * 2)).for_each(|item| seen.push(item));
            seen
        })
    });
    assert_eq!(results, [[0, 2]]);
    let sums = outcomes(model, || {
        let add = |a, b| a + b;
        with_workers(2).run(|| {
            finish_reduce(0, add, |s, sum| {
                (1..3).for_each(|n| s.spawn(move |_| sum.offer(n)))
            })
        })
    });
    assert_eq!(sums, [3]);
    let values = outcomes(model, || {
        let value = Atomic::new(0);
        with_workers(2).run(|| {
            finish(|s| {
                let seen = s.future(|_| value.when(|&value| value > 0, |value| *value));
                value.atomic(|value| *value = 5);
                seen.wait().unwrap()
            })
        })
    });
    assert_eq!(values, [5]);
}

#[test]
fn a_program_may_build_one_runtime_after_another() {
    let places = outcomes(Model::new().preemptions(1), || {
        [(); 2].map(|()| {
            let runtime = Runtime::builder().places(2).build().unwrap();
            runtime.run(|| at(Place::new(1), async_finish::here))
        })
    });
    assert_eq!(places, [[Place::new(1); 2]]);
}

#[cfg(loom)]
#[test]
fn loom_reorders_relaxed_stores() {
    use std::sync::atomic::Ordering::Relaxed;

    let seen = outcomes(Model::new(), || {
        let [data, flag] = [0, 0].map(AtomicUsize::new);
        let write = || [&data, &flag].map(|atomic| atomic.store(1, Relaxed));
        let read = || [&flag, &data].map(|atomic| atomic.load(Relaxed));
        with_workers(2).run(|| join(write, read).1)
    });
    assert_eq!(seen, [[0, 0], [0, 1], [1, 0], [1, 1]]);
}
