//! Merging two sorted runs in parallel. All of the sorts' `unsafe` code is here.
//!
//! The runs move to a scratch buffer, and a [`Merge`] brings them back. It compares only elements
//! that it has yet to move, so whatever a comparison changes in an element moves with it.

use std::hint::select_unpredictable;
use std::mem::{self, MaybeUninit};
use std::{ptr, slice};

use super::search::{cut, streaks};
use super::tuning::{FIRST_ROUNDS, LONGEST_COPY, SHORTEST_STREAKS};
use crate::api::join;

/// Merges `slice[..middle]` and `slice[middle..]`, in tasks of at most `longest` elements.
///
/// Whatever `is_less` does, and whether this returns or unwinds, `slice` has each element once.
pub(super) fn merge<T: Send>(
    slice: &mut [T],
    middle: usize,
    scratch: &mut [MaybeUninit<T>],
    longest: usize,
    is_less: &(impl Fn(&T, &T) -> bool + Sync),
) {
    assert!(size_of::<T>() > 0 && middle <= slice.len() && scratch.len() == slice.len());
    // If this unwinds, the slice is untouched and the copies are forgotten.
    copy(slice, scratch);
    let mut left = Span::new(scratch.as_mut_ptr().cast::<T>(), scratch.len());
    let right = left.split_off(middle);
    let gap = Span::new(slice.as_mut_ptr(), slice.len());
    Merge { left, right, gap }.run(longest, is_less);
}

/// Copies the bytes of `from`, which is `&mut` only so that it can be sent.
fn copy<T: Send>(from: &mut [T], to: &mut [MaybeUninit<T>]) {
    assert_eq!(from.len(), to.len());
    if from.len() < 2 || size_of_val(from) <= LONGEST_COPY {
        // SAFETY: the slices have one length, and two exclusive borrows don't overlap.
        return unsafe {
            ptr::copy_nonoverlapping(from.as_ptr(), to.as_mut_ptr().cast(), to.len())
        };
    }
    let middle = from.len() / 2;
    let (from, to) = (from.split_at_mut(middle), to.split_at_mut(middle));
    join(|| copy(from.0, to.0), || copy(from.1, to.1));
}

/// Neighbouring slots of one buffer. `T` is not zero-sized, and `start` is never after `end`.
struct Span<T> {
    start: *mut T,
    end: *mut T,
}

impl<T> Span<T> {
    fn new(start: *mut T, length: usize) -> Self {
        let end = start.wrapping_add(length);
        Self { start, end }
    }

    fn len(&self) -> usize {
        (self.end.addr() - self.start.addr()) / size_of::<T>()
    }

    /// Keeps the first `length` slots, and returns the others.
    fn split_off(&mut self, length: usize) -> Self {
        assert!(length <= self.len());
        let start = self.start.wrapping_add(length);
        let end = mem::replace(&mut self.end, start);
        Self { start, end }
    }
}

/// Two runs on their way back to the slice. Dropping it moves what is left of them, in that order.
///
/// None is ever leaked, or outlives the call of [`merge`]: `join` runs or drops both of its
/// closures before it returns or unwinds.
struct Merge<T> {
    /// Elements in the scratch buffer, which this alone owns.
    left: Span<T>,
    /// The same. Of two equal elements, the one here goes last.
    right: Span<T>,
    /// Slots of the slice, which this alone may write: as many as both runs have elements.
    gap: Span<T>,
}

// SAFETY: a merge shares neither its elements nor its gap, so sending it only moves `T`s.
unsafe impl<T: Send> Send for Merge<T> {}

impl<T: Send> Merge<T> {
    fn run(mut self, longest: usize, is_less: &(impl Fn(&T, &T) -> bool + Sync)) {
        let (left, right) = self.runs();
        let (Some(left_last), Some(right_last)) = (left.last(), right.last()) else {
            return;
        };
        if !is_less(&right[0], left_last) {
            return;
        }
        if is_less(right_last, &left[0]) {
            return mem::swap(&mut self.left, &mut self.right);
        }
        // Only a run of two or more can be halved.
        if self.gap.len() <= longest.max(2) {
            return self.finish(is_less);
        }
        let (from_left, from_right) = cut(left, right, is_less);
        let rest = self.split_off(from_left, from_right);
        join(
            move || self.run(longest, is_less),
            move || rest.run(longest, is_less),
        );
    }

    fn runs(&self) -> (&[T], &[T]) {
        // SAFETY: the span holds elements that `self` owns, and moves only when borrowed mutably.
        let run = |span: &Span<T>| unsafe { slice::from_raw_parts(span.start, span.len()) };
        (run(&self.left), run(&self.right))
    }

    /// Keeps so many elements from the start of each run, and returns a merge of the others.
    fn split_off(&mut self, from_left: usize, from_right: usize) -> Self {
        // Checked first, as a panic between the three splits would leave them at odds.
        assert!(from_left <= self.left.len() && from_right <= self.right.len());
        Self {
            left: self.left.split_off(from_left),
            right: self.right.split_off(from_right),
            gap: self.gap.split_off(from_left + from_right),
        }
    }

    /// Merges on this thread: by whole streaks while those are long, and otherwise one by one.
    fn finish(mut self, is_less: &impl Fn(&T, &T) -> bool) {
        let mut rounds = FIRST_ROUNDS;
        while self.shorter_run() > 0 {
            let (left, right) = self.runs();
            let (from_left, from_right) = streaks(left, right, is_less);
            // Dropping the first part moves it.
            self = self.split_off(from_left, from_right);
            if from_left + from_right >= SHORTEST_STREAKS {
                rounds = FIRST_ROUNDS;
            } else {
                self = self.interleave(rounds, is_less);
                rounds = rounds.saturating_mul(2);
            }
        }
    }

    fn shorter_run(&self) -> usize {
        self.left.len().min(self.right.len())
    }

    /// Moves at least one element, unless a run is empty. A round moves one at each end, since a
    /// step has to wait only for the one before it at the same end.
    fn interleave(self, most_rounds: usize, is_less: &impl Fn(&T, &T) -> bool) -> Self {
        // As a local, rather than an argument in the caller's memory, it stays in registers.
        let mut this = self;
        for _ in 0..most_rounds.min(this.shorter_run() / 2) {
            // SAFETY: each run began with two elements for every round, and a step takes one.
            unsafe { this.move_least(is_less) };
            // SAFETY: that has left each run at least one of this round's two.
            unsafe { this.move_greatest(is_less) };
        }
        if this.shorter_run() > 0 {
            // SAFETY: neither run is empty.
            unsafe { this.move_least(is_less) };
        }
        this
    }

    /// # Safety
    ///
    /// Neither run is empty.
    #[inline(always)]
    unsafe fn move_least(&mut self, is_less: &impl Fn(&T, &T) -> bool) {
        let (left, right) = (self.left.start, self.right.start);
        // SAFETY: these are the runs' first elements, and the gap has a slot for each.
        let took_right = unsafe { move_one(left, right, self.gap.start, false, is_less) };
        self.left.start = left.wrapping_add(usize::from(!took_right));
        self.right.start = right.wrapping_add(usize::from(took_right));
        self.gap.start = self.gap.start.wrapping_add(1);
    }

    /// # Safety
    ///
    /// Neither run is empty.
    #[inline(always)]
    unsafe fn move_greatest(&mut self, is_less: &impl Fn(&T, &T) -> bool) {
        let [left, right, slot] =
            [self.left.end, self.right.end, self.gap.end].map(|end| end.wrapping_sub(1));
        // SAFETY: these are the runs' last elements, and the gap's last slot.
        let took_left = unsafe { move_one(left, right, slot, true, is_less) };
        self.left.end = left.wrapping_add(usize::from(!took_left));
        self.right.end = right.wrapping_add(usize::from(took_left));
        self.gap.end = slot;
    }
}

impl<T> Drop for Merge<T> {
    #[inline]
    fn drop(&mut self) {
        let middle = self.gap.start.wrapping_add(self.left.len());
        // SAFETY: the gap is in the other buffer, and starts with room for the left run.
        unsafe { ptr::copy_nonoverlapping(self.left.start, self.gap.start, self.left.len()) };
        // SAFETY: the rest of the gap is as long as the right run.
        unsafe { ptr::copy_nonoverlapping(self.right.start, middle, self.right.len()) };
    }
}

/// Copies the lesser or the greater element to `slot`, with no branch. Returns whether `right` is
/// the lesser. If it unwinds, it has copied nothing.
///
/// # Safety
///
/// The caller owns both elements, and may write `slot`, which is neither of them.
#[inline(always)]
unsafe fn move_one<T>(
    left: *mut T,
    right: *mut T,
    slot: *mut T,
    wants_greater: bool,
    is_less: &impl Fn(&T, &T) -> bool,
) -> bool {
    // SAFETY: the caller owns the element, and the borrow ends with the comparison.
    let borrow = |element: *mut T| unsafe { &*element };
    let is_inverted = is_less(borrow(right), borrow(left));
    let chosen = select_unpredictable(is_inverted == wants_greater, left, right);
    // SAFETY: promised by the caller.
    unsafe { ptr::copy_nonoverlapping(chosen, slot, 1) };
    is_inverted
}
