//! A sort as a tree of joins. Between two merges, every element is in the slice.

use std::cmp::Ordering;
use std::mem::MaybeUninit;

use super::merge::merge;
use super::tuning::{LEAVES_PER_WORKER, LONGEST_MERGE, LONGEST_TWIG, SHORTEST_LEAF};
use super::{search, survey};
use crate::api::join;

type Scratch<T> = [MaybeUninit<T>];

/// Sorts two or more elements that have a size.
pub(super) fn sort<T: Send>(
    slice: &mut [T],
    workers: usize,
    compare: &(impl Fn(&T, &T) -> Ordering + Sync),
) {
    // A run that descends has no equal elements, so reversing it is stable.
    let descends = compare(&slice[1], &slice[0]).is_lt();
    let run = match descends {
        true => survey::first_run(slice, &|a, b| compare(a, b).is_lt()),
        false => survey::first_run(slice, &|a, b| compare(a, b).is_ge()),
    };
    // A shorter run would not pay for the merge that it adds.
    let sorted = if run > slice.len() / 4 { run } else { 0 };
    if descends {
        slice[..sorted].reverse();
    }
    if sorted == slice.len() {
        return;
    }

    let leaves = |length: usize| (length / SHORTEST_LEAF).clamp(1, workers * LEAVES_PER_WORKER);
    let tree = Tree {
        compare,
        longest_merge: LONGEST_MERGE.min(slice.len() / leaves(slice.len())),
    };
    let mut scratch = Box::new_uninit_slice(slice.len());
    let rest = &mut slice[sorted..];
    tree.sort(rest, &mut scratch[sorted..], leaves(rest.len()));
    if sorted > 0 {
        tree.merge(slice, &mut scratch, sorted);
    }
}

/// What the tasks of a sort share. Each has a part of the slice, and as much of the scratch buffer.
struct Tree<'c, C> {
    compare: &'c C,
    longest_merge: usize,
}

impl<C: Sync> Tree<'_, C> {
    /// Sorts `slice` in so many leaves, none of which is empty.
    fn sort<T: Send>(&self, slice: &mut [T], scratch: &mut Scratch<T>, leaves: usize)
    where
        C: Fn(&T, &T) -> Ordering,
    {
        if leaves == 1 {
            return match survey::looks_sorted(slice, &self.is_less()) {
                true => self.mend(slice, scratch, None),
                false => slice.sort_by(self.compare),
            };
        }
        let left_leaves = leaves / 2;
        let middle = slice.len() / leaves * left_leaves;
        let (left, right) = slice.split_at_mut(middle);
        let (left_scratch, right_scratch) = scratch.split_at_mut(middle);
        join(
            || self.sort(left, left_scratch, left_leaves),
            || self.sort(right, right_scratch, leaves - left_leaves),
        );
        self.merge(slice, scratch, middle);
    }

    /// Sorts a leaf that is nearly in order by merging, as std's sort gains nothing from short runs.
    /// `run` is the length of its first run, if that is known.
    fn mend<T: Send>(&self, slice: &mut [T], scratch: &mut Scratch<T>, run: Option<usize>)
    where
        C: Fn(&T, &T) -> Ordering,
    {
        let follows = |a: &T, b: &T| (self.compare)(a, b).is_ge();
        let run = run.unwrap_or_else(|| survey::first_run_here(slice, &follows));
        if run == slice.len() {
            return;
        }
        if slice.len() <= LONGEST_TWIG {
            return slice.sort_by(self.compare);
        }
        let middle = run.max(slice.len() / 2);
        self.mend(&mut slice[..middle], &mut scratch[..middle], Some(run));
        self.mend(&mut slice[middle..], &mut scratch[middle..], None);
        self.merge(slice, scratch, middle);
    }

    fn merge<T: Send>(&self, slice: &mut [T], scratch: &mut Scratch<T>, middle: usize)
    where
        C: Fn(&T, &T) -> Ordering,
    {
        let is_less = self.is_less();
        if let Some(overlap) = search::overlap(slice, middle, &is_less) {
            let middle = middle - overlap.start;
            let (slice, scratch) = (&mut slice[overlap.clone()], &mut scratch[overlap]);
            merge(slice, middle, scratch, self.longest_merge, &is_less);
        }
    }

    fn is_less<T>(&self) -> impl Fn(&T, &T) -> bool + Sync
    where
        C: Fn(&T, &T) -> Ordering,
    {
        let compare = self.compare;
        move |a, b| compare(a, b).is_lt()
    }
}
