//! Searches of sorted runs, for the points at which a merge can be cut.

use std::ops::Range;

/// The stretch of `slice` that has to move to merge its two runs, neither of which is empty.
pub(super) fn overlap<T>(
    slice: &[T],
    middle: usize,
    is_less: &impl Fn(&T, &T) -> bool,
) -> Option<Range<usize>> {
    let (last, first) = (&slice[middle - 1], &slice[middle]);
    is_less(first, last).then(|| {
        let start = slice[..middle - 1].partition_point(|element| !is_less(first, element));
        let more = slice[middle + 1..].partition_point(|element| is_less(element, last));
        start..middle + 1 + more
    })
}

/// Halves the longer run, and returns how many elements of each run go before that point.
pub(super) fn cut<T>(left: &[T], right: &[T], is_less: &impl Fn(&T, &T) -> bool) -> (usize, usize) {
    if left.len() >= right.len() {
        let half = left.len() / 2;
        let goes_before = |element: &T| is_less(element, &left[half]);
        (half, right.partition_point(goes_before))
    } else {
        let half = right.len() / 2;
        let goes_before = |element: &T| !is_less(&right[half], element);
        (left.partition_point(goes_before), half)
    }
}

/// How many elements of each run start their merge, as a streak of `left` and then one of `right`.
pub(super) fn streaks<T>(
    left: &[T],
    right: &[T],
    is_less: &impl Fn(&T, &T) -> bool,
) -> (usize, usize) {
    let from_left = right
        .first()
        .map_or(0, |first| gallop(left, |element| !is_less(first, element)));
    let from_right = left
        .get(from_left)
        .map_or(0, |next| gallop(right, |element| is_less(element, next)));
    (from_left, from_right)
}

/// As `partition_point`, at a cost that depends on the result and not on the length.
fn gallop<T>(run: &[T], passes: impl Fn(&T) -> bool) -> usize {
    let (mut passed, mut probe) = (0, 0);
    while run.get(probe).is_some_and(&passes) {
        (passed, probe) = (probe + 1, (probe + 1).saturating_mul(3));
    }
    passed + run[passed..probe.min(run.len())].partition_point(passes)
}
