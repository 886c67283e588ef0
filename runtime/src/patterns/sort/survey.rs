//! Finding the order that a slice has already.

use super::tuning::{LONGEST_SCAN, MOST_DESCENTS, SAMPLES};
use crate::api::join;

/// How many elements at the start of `slice`, which is not empty, each `follow` the one before.
pub(super) fn first_run<T: Send>(
    slice: &mut [T],
    follows: &(impl Fn(&T, &T) -> bool + Sync),
) -> usize {
    // Each scan is as long as those before it, so little is compared in vain.
    let mut length = 1;
    loop {
        let end = slice.len().min(length + length.max(LONGEST_SCAN - 1));
        length += scan(&mut slice[length - 1..end], follows) - 1;
        if length < end || end == slice.len() {
            return length;
        }
    }
}

/// As [`first_run`], but it looks at all parts of the slice at once.
fn scan<T: Send>(slice: &mut [T], follows: &(impl Fn(&T, &T) -> bool + Sync)) -> usize {
    if slice.len() <= LONGEST_SCAN {
        return first_run_here(slice, follows);
    }
    let middle = slice.len() / 2;
    let (left, right) = slice.split_at_mut(middle);
    let (first, second) = join(|| scan(left, follows), || scan(right, follows));
    match first == middle && follows(&slice[middle], &slice[middle - 1]) {
        true => middle + second,
        false => first,
    }
}

/// As [`first_run`], on this thread.
pub(super) fn first_run_here<T>(slice: &[T], follows: &impl Fn(&T, &T) -> bool) -> usize {
    let pairs = slice.iter().zip(&slice[1..]);
    1 + pairs.take_while(|(a, b)| follows(b, a)).count()
}

/// Guesses, from a sample of neighbours, whether the slice consists of long ascending runs.
pub(super) fn looks_sorted<T>(slice: &[T], is_less: &impl Fn(&T, &T) -> bool) -> bool {
    // An odd stride is less likely to keep step with a pattern.
    let samples = slice.windows(2).step_by((slice.len() / SAMPLES) | 1);
    let mut descents = samples.filter(|pair| is_less(&pair[1], &pair[0]));
    descents.nth(MOST_DESCENTS).is_none()
}
