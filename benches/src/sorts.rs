//! Stable sorts, beside rayon's.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::{OURS, Side, rayon_pool, runtime};

/// The elements in one run. A small row sorts them as many short slices, one after another.
pub(crate) const NUMBERS: u64 = 1_000_000;
pub(crate) const STRINGS: u64 = 200_000;

/// Numbers in no order, in slices of `N`.
pub(crate) fn numbers<const N: usize>(threads: usize) -> Vec<Side> {
    sorts(threads, Case::new((0..NUMBERS).map(scramble), N))
}

/// Only the last quarter of each slice is out of order, as after appending to a sorted table.
pub(crate) fn uneven_numbers<const N: usize>(threads: usize) -> Vec<Side> {
    let mut case = Case::new((0..NUMBERS).map(scramble), N);
    for slice in case.input.chunks_mut(N) {
        slice[..N / 4 * 3].sort_unstable();
    }
    sorts(threads, case)
}

/// Strings of up to 16 characters, in no order.
pub(crate) fn strings<const N: usize>(threads: usize) -> Vec<Side> {
    let input = (0..STRINGS).map(|index| format!("{:x}", scramble(index)));
    sorts(threads, Case::new(input, N))
}

/// Lines that are sorted by a key at their start. Half have one key, and the others share 100.
pub(crate) fn uneven_strings<const N: usize>(threads: usize) -> Vec<Side> {
    fn key(line: &str) -> [u8; 8] {
        *line.as_bytes().first_chunk().expect("a line has a key")
    }
    let line = |index| {
        let host = (scramble(index) % 200).saturating_sub(99);
        format!("host-{host:03} request {index}")
    };
    sides(
        threads,
        Case::new((0..STRINGS).map(line), N),
        |lines| async_finish::sort_by_key(lines, |line| key(line)),
        |lines| lines.par_sort_by_key(|line| key(line)),
        |lines| lines.sort_by_key(|line| key(line)),
        "par_sort_by_key",
    )
}

fn sorts<T: Ord + Clone + Send + Sync + 'static>(threads: usize, case: Case<T>) -> Vec<Side> {
    let (ours, peer, serial) = (async_finish::sort, <[T]>::par_sort, <[T]>::sort);
    sides(threads, case, ours, peer, serial, "par_sort")
}

fn sides<T: PartialEq + Clone + Send + Sync + 'static>(
    threads: usize,
    mut case: Case<T>,
    ours: fn(&mut [T]),
    peer: fn(&mut [T]),
    serial: fn(&mut [T]),
    peer_name: &'static str,
) -> Vec<Side> {
    case.expected = case.input.clone();
    case.expected.chunks_mut(case.length).for_each(serial);
    let case = Arc::new(case);
    let [first, second] = [case.clone(), case.clone()];
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    vec![
        // Both sides sort from inside their pool.
        Side::timed(OURS, None, move || {
            runtime.run(|| async_finish::finish(|_| first.time(ours)))
        }),
        Side::timed(peer_name, Some(0.95), move || {
            pool.install(|| second.time(peer))
        }),
        Side::timed("serial", None, move || case.time(serial)),
    ]
}

struct Case<T> {
    input: Vec<T>,
    /// The length of each slice that is sorted.
    length: usize,
    expected: Vec<T>,
}

impl<T: PartialEq + Clone> Case<T> {
    fn new(input: impl Iterator<Item = T>, length: usize) -> Self {
        Self {
            input: input.collect(),
            length,
            expected: Vec::new(),
        }
    }

    /// Sorts a copy of the input. Neither the copying nor the check counts.
    fn time(&self, sort: fn(&mut [T])) -> Duration {
        let mut values = self.input.clone();
        let start = Instant::now();
        values.chunks_mut(self.length).for_each(sort);
        let time = start.elapsed();
        assert!(values == self.expected, "the order is wrong");
        time
    }
}

/// A number that looks random, and is the same in every run.
fn scramble(index: u64) -> u64 {
    (0..3).fold(index + 1, |state, _| {
        (state ^ state >> 29).wrapping_mul(6364136223846793005)
    })
}
