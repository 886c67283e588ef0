//! Parallel loops, beside rayon's parallel iterators.

use std::hint::black_box;
use std::sync::Arc;

use async_finish::parallel;
use rayon::prelude::*;

use crate::{Side, rayon_pool, runtime};

/// A slice that fits in the cache, summed many times.
const VALUES: u64 = 1 << 19;
const SUMS: u64 = 100;
pub(crate) const SUMMED: u64 = VALUES * SUMS;
pub(crate) const UNEVEN: u64 = 20_000;

pub(crate) fn sum(threads: usize) -> Vec<Side> {
    let values: Arc<[u64]> = (0..VALUES).collect();
    let repeat = move |sum: &dyn Fn(&[u64]) -> u64| {
        for _ in 0..SUMS {
            assert_eq!(sum(black_box(&values)), VALUES * (VALUES - 1) / 2);
        }
    };
    let ours = |values: &[u64]| {
        parallel(values)
            .map_reduce(|&n| n, |a, b| a + b)
            .unwrap_or(0)
    };
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    let [first, second] = [repeat.clone(), repeat.clone()];
    vec![
        // Both sides loop from inside their pool.
        Side::ours(move || runtime.run(|| async_finish::finish(|_| first(&ours)))),
        Side::peer("par_iter", Some(1.0), move || {
            pool.install(|| second(&|values| values.par_iter().sum()))
        }),
        Side::peer("serial", None, move || {
            repeat(&|values| values.iter().sum())
        }),
    ]
}

/// A loop whose last twentieth holds nearly all the work.
pub(crate) fn uneven(threads: usize) -> Vec<Side> {
    #[inline(never)]
    fn work(item: u64) -> u64 {
        let steps = if item >= UNEVEN / 20 * 19 { 20_000 } else { 20 };
        (0..steps).fold(item, |state, _| {
            (state ^ state >> 7).wrapping_mul(6364136223846793005)
        }) % 1000
    }

    let serial = || (0..UNEVEN).map(work).sum::<u64>();
    let expected = serial();
    let ours = || parallel(0..UNEVEN).map_reduce(work, |a, b| a + b);
    let peer = || (0..UNEVEN).into_par_iter().map(work).sum::<u64>();
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    vec![
        Side::ours(move || assert_eq!(runtime.run(ours), Some(expected))),
        Side::peer("par_iter", Some(1.0), move || {
            assert_eq!(pool.install(peer), expected)
        }),
        Side::peer("serial", None, move || assert_eq!(serial(), expected)),
    ]
}
