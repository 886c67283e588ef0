//! Stable sorts: std's sort on a few large leaves, and then parallel merges.
//!
//! Order that the slice has already is used at three sizes: a long first run stays as it is, a leaf
//! that is nearly sorted is merged from its runs, and a merge moves long streaks whole.

mod merge;
mod search;
mod survey;
mod tree;
mod tuning;

use std::cmp::Ordering;
use std::mem;

use crate::api::{Guarded, context, shelter};

/// Sorts a slice in parallel, on the workers of this place. Equal elements keep their order.
///
/// It allocates room for up to twice the slice. A short slice is sorted on the calling thread. As
/// with [`finish`](crate::finish), a lock may be held across the call.
///
/// # Panics
///
/// As [`sort_by`] does, with [`Ord::cmp`] as the comparison.
///
/// # Examples
///
/// ```
/// let mut numbers = Vec::from_iter((0..10_000).rev());
/// async_finish::sort(&mut numbers);
/// assert!(numbers.is_sorted());
/// ```
#[track_caller]
pub fn sort<T: Ord + Send>(slice: &mut [T]) {
    sort_by(slice, T::cmp);
}

/// As [`sort`], in the order that `compare` gives.
///
/// If that is not a total order, the elements end in no particular order.
///
/// # Panics
///
/// If `compare` does, once every part of the sort has ended. A lone panic is raised again with its
/// own payload, and several as a [`FinishError`](crate::FinishError). It may also panic if the order
/// is not total. After a panic, or the death of this place, the slice holds each element once.
///
/// Also if this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// let mut readings = [2.5, -1.0, 0.5];
/// async_finish::sort_by(&mut readings, f64::total_cmp);
/// assert_eq!(readings, [-1.0, 0.5, 2.5]);
/// ```
#[track_caller]
pub fn sort_by<T: Send>(slice: &mut [T], compare: impl Fn(&T, &T) -> Ordering + Sync) {
    let is_short = size_of::<T>() == 0 || slice.len() < 2 * tuning::SHORTEST_LEAF;
    // A destructor needs the shelter, however short the slice is.
    if is_short && !needs_drop(&compare) {
        return slice.sort_by(compare);
    }
    shelter(|| {
        let compare = Guarded::new(compare);
        match context::with_world(|world| world.config.workers) {
            workers @ 2.. if !is_short => tree::sort(slice, workers, &*compare),
            _ => slice.sort_by(&*compare),
        }
    });
}

/// As [`sort`], in the order of the elements' keys. Each comparison calls `key` twice.
///
/// # Panics
///
/// As [`sort_by`] does, with `key` and the keys' [`Ord::cmp`] as the comparison.
///
/// # Examples
///
/// ```
/// let mut words = ["finish", "place", "at", "async"];
/// async_finish::sort_by_key(&mut words, |word| word.len());
/// assert_eq!(words, ["at", "place", "async", "finish"]);
/// ```
#[track_caller]
pub fn sort_by_key<T: Send, K: Ord>(slice: &mut [T], key: impl Fn(&T) -> K + Sync) {
    sort_by(slice, move |a, b| key(a).cmp(&key(b)));
}

fn needs_drop<F>(_: &F) -> bool {
    mem::needs_drop::<F>()
}
