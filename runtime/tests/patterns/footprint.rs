//! Memory doesn't grow with the offers, items, futures, phases or cancellations that have been.

use std::fs;
use std::ops::Add;

use async_finish::{Clock, finish, finish_reduce, parallel, places};

use crate::common::process::isolated;
use crate::common::*;

/// The most memory that this process has had resident.
fn peak_bytes() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let kilobytes = proc::field(&status, "VmHWM").trim_end_matches(" kB");
    kilobytes.parse::<usize>().unwrap() << 10
}

/// Checks that `program` keeps less than a word for each of `count` repeats, in a new process.
fn stays_flat(count: usize, program: fn(usize)) {
    isolated(move || {
        run(pool(2, 1).max_threads_per_place(2), move |_| {
            program(count / 20);
            let before = peak_bytes();
            program(count);
            let growth = peak_bytes().saturating_sub(before);
            println!("{growth} bytes for {count} repeats");
            assert!(growth < 6 * count);
        })
    });
}

#[test]
fn offers() {
    stays_flat(500_000, |count| {
        let sum = finish_reduce(0, usize::add, |s, sum| {
            s.async_at(P1, move |_| (0..count).for_each(|_| sum.offer(1)));
        });
        assert_eq!(sum, count);
    });
}

#[test]
fn items() {
    stays_flat(1_000_000, |count| {
        let items = parallel(0..count).across_places();
        assert_eq!(items.map_reduce(|_| 1, usize::add), Some(count));
    });
}

#[test]
fn futures() {
    stays_flat(100_000, |count| {
        finish(|s| (0..count).for_each(|i| assert_eq!(s.future(move |_| i).wait().unwrap(), i)));
    });
}

#[test]
fn phases() {
    stays_flat(100_000, |count| {
        finish(|s| {
            let clock = Clock::new();
            for place in places() {
                let mut clock = clock.register();
                s.async_at(place, move |_| (0..count).for_each(|_| clock.advance()));
            }
        });
    });
}

#[test]
fn cancellations() {
    stays_flat(400_000, |count| {
        for _ in 0..count {
            finish(|s| {
                s.cancel();
                s.spawn(|_| panic!("a cancelled task ran"));
            });
        }
    });
}
