//! Iterator chains beside rayon's, each at two sizes, with even and uneven items.

use std::fmt::Debug;
use std::hint::black_box;
use std::sync::Arc;

use async_finish::{finish, parallel};
use rayon::prelude::*;

use crate::{Side, rayon_pool, runtime};

pub(crate) const SMALL: usize = 10_000;
pub(crate) const LARGE: usize = 1_000_000;
/// The items in one run, which repeats a small loop.
pub(crate) const ITEMS: u64 = 4_000_000;

const BINS: usize = 256;
/// The items that a histogram counts by themselves.
const BLOCK: usize = 1000;

/// Scrambles a value. With `UNEVEN`, the last tenth of `LENGTH` values takes 50 rounds.
#[inline]
fn work<const LENGTH: usize, const UNEVEN: bool>(value: u64) -> u64 {
    let round = |state: u64, _| (state ^ state >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let is_slow = UNEVEN && value >= LENGTH as u64 / 10 * 9;
    match is_slow {
        true => (0..50).fold(value, round),
        false => round(value, 0),
    }
}

/// Both sides loop from inside their pool, over the numbers below `length`. They must agree.
fn sides<R: PartialEq + Debug + Send + Sync + 'static>(
    threads: usize,
    length: usize,
    ours: fn(&[u64]) -> R,
    peer: fn(&[u64]) -> R,
) -> Vec<Side> {
    let values: Arc<[u64]> = (0..length as u64).collect();
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    assert_eq!(
        runtime.run(|| ours(&values)),
        pool.install(|| peer(&values))
    );
    let repeat = move |chain: fn(&[u64]) -> R| {
        (0..ITEMS as usize / length).for_each(|_| drop(black_box(chain(black_box(&values)))));
    };
    let again = repeat.clone();
    vec![
        Side::ours(move || runtime.run(|| finish(|_| repeat(ours)))),
        Side::peer("par_iter", Some(0.95), move || pool.install(|| again(peer))),
    ]
}

pub(crate) fn map_collect<const N: usize, const U: bool>(threads: usize) -> Vec<Side> {
    sides::<Vec<u64>>(
        threads,
        N,
        |values| parallel(values).map(|&n| work::<N, U>(n)).collect(),
        |values| values.par_iter().map(|&n| work::<N, U>(n)).collect(),
    )
}

pub(crate) fn filter_collect<const N: usize, const U: bool>(threads: usize) -> Vec<Side> {
    sides::<Vec<u64>>(
        threads,
        N,
        |values| {
            parallel(values)
                .map(|&n| n)
                .filter(|&n| work::<N, U>(n) >> 62 == 0)
                .collect()
        },
        |values| {
            values
                .par_iter()
                .copied()
                .filter(|&n| work::<N, U>(n) >> 62 == 0)
                .collect()
        },
    )
}

pub(crate) fn zip_sum<const N: usize, const U: bool>(threads: usize) -> Vec<Side> {
    fn term<const N: usize, const U: bool>((&a, &b): (&u64, &u64)) -> u64 {
        (work::<N, U>(a) >> 50) * b
    }
    sides::<u64>(
        threads,
        N,
        |values| {
            parallel(values)
                .zip(black_box(values))
                .map(term::<N, U>)
                .sum()
        },
        |values| {
            values
                .par_iter()
                .zip(black_box(values))
                .map(term::<N, U>)
                .sum()
        },
    )
}

pub(crate) fn histogram<const N: usize, const U: bool>(threads: usize) -> Vec<Side> {
    fn count<const N: usize, const U: bool>(block: &[u64]) -> Vec<u32> {
        let mut bins = vec![0; BINS];
        block
            .iter()
            .for_each(|&n| bins[(work::<N, U>(n) >> 56) as usize] += 1);
        bins
    }
    fn add(mut bins: Vec<u32>, more: Vec<u32>) -> Vec<u32> {
        bins.iter_mut()
            .zip(more)
            .for_each(|(bin, more)| *bin += more);
        bins
    }
    sides(
        threads,
        N,
        |values| {
            parallel(values)
                .chunks(BLOCK)
                .map(count::<N, U>)
                .reduce_with(add)
        },
        |values| values.par_chunks(BLOCK).map(count::<N, U>).reduce_with(add),
    )
}

/// The one match is near the end.
pub(crate) fn find<const N: usize, const U: bool>(threads: usize) -> Vec<Side> {
    fn is_match<const N: usize, const U: bool>() -> impl Fn(&&u64) -> bool + Sync {
        let wanted = black_box(work::<N, U>(N as u64 / 100 * 97));
        move |&&n| work::<N, U>(n) == wanted
    }
    sides(
        threads,
        N,
        |values| parallel(values).find_first(is_match::<N, U>()).copied(),
        |values| values.par_iter().find_first(is_match::<N, U>()).copied(),
    )
}
