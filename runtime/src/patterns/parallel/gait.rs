//! How many items a piece runs at a time.

use std::time::Duration;

/// How long a piece means to run between two looks for a free worker. A look and its reading of the clock
/// cost under a hundredth of that.
const STRIDE_TIME: Duration = Duration::from_micros(32);
/// A piece is not worth offering in halves if it would take under this part of that time.
const LEAST_SHARE: usize = 8;
// The next items may be far slower than the last. So a stride is at most so many times the one before,
// and so many items. Nor does it take over half of what is left, unless that is few.
const MAX_GROWTH: usize = 16;
const MAX_STRIDE: usize = 16_384;
const FEW: usize = 256;

pub(super) struct Gait {
    stride: usize,
    /// How many items seem to fit in a stride's time, or zero if that is unknown.
    pub(super) pace: usize,
}

impl Gait {
    /// Whatever the pace of other items, the first stride has just one.
    pub(super) fn new(pace: usize) -> Self {
        Self { stride: 1, pace }
    }

    /// The length of the next stride, with so many items left.
    #[inline]
    pub(super) fn stride(&self, left: usize) -> usize {
        self.stride.min(left).min(left.div_ceil(2).max(FEW))
    }

    #[inline]
    pub(super) fn is_worth_sharing(&self, left: usize) -> bool {
        left > self.pace / LEAST_SHARE
    }

    /// Follows a stride of `length` items that took `time`.
    #[inline]
    pub(super) fn adjust(&mut self, length: usize, time: Duration) {
        let fitting = (length as f32 * STRIDE_TIME.div_duration_f32(time)) as usize;
        self.stride = fitting.clamp(1, MAX_STRIDE.min(MAX_GROWTH * length));
        // A short stride of quick items times little but the clock.
        if self.stride == fitting.max(1) || fitting > self.pace {
            self.pace = fitting;
        }
    }
}
