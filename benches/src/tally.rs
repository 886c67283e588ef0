//! Checking workloads whose tasks are empty.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// All that an empty task does. It is timed with [`Nothing`], and checked with a counter.
pub(crate) trait Tally: Copy + Send + Sync {
    fn mark(self);
}

#[derive(Clone, Copy)]
pub(crate) struct Nothing;

impl Tally for Nothing {
    #[inline]
    fn mark(self) {}
}

impl Tally for &AtomicU64 {
    fn mark(self) {
        // Ordering: the end of the finish or scope orders this before the check.
        self.fetch_add(1, Relaxed);
    }
}

/// Checks that `$workload` marks its `$tally` `$tasks` times, and makes a closure that runs it
/// with nothing to mark.
macro_rules! checked {
    ($tasks:expr, |$tally:ident| $workload:expr) => {{
        let count = std::sync::atomic::AtomicU64::new(0);
        let $tally = &count;
        $workload;
        assert_eq!(count.into_inner(), $tasks, "wrong number of tasks ran");
        move || {
            let $tally = $crate::tally::Nothing;
            $workload;
        }
    }};
}
pub(crate) use checked;
