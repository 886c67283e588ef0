//! Ending a loop early, at the first element that settles its result.

use std::mem;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;

use super::stages::Stage;
use crate::api::{Guarded, context, finish};
use crate::base::sync::{AtomicUsize, Mutex};
use crate::scheduler::Group;

/// Which of a loop's strides still matter.
pub(super) struct Stop {
    /// Those that start before this position. Written under the lock. A stale value only runs an
    /// item too many, and the loop's finish orders the last read.
    end: AtomicUsize,
    /// The finishes that strides are running in, each with the position of its first.
    running: Mutex<Vec<(usize, Running)>>,
    /// Whether an earlier element could still change the result.
    is_ordered: bool,
}

#[derive(Clone, Copy, PartialEq)]
struct Running(*const Group);

// SAFETY: a group is made to be shared.
unsafe impl Send for Running {}

impl Stop {
    pub(super) fn new(is_ordered: bool) -> Self {
        Self {
            end: AtomicUsize::new(usize::MAX),
            running: Mutex::new(Vec::new()),
            is_ordered,
        }
    }

    #[inline]
    pub(super) fn allows(&self, first: usize) -> bool {
        first < self.end.load(Relaxed)
    }

    pub(super) fn has_stopped(&self) -> bool {
        self.end.load(Relaxed) != usize::MAX
    }

    /// Calls `strides`, which start at `first`, in a finish that is cancelled if they cease to matter.
    /// So `is_cancelled` tells their items, and no earlier one.
    pub(super) fn watch(&self, first: usize, strides: impl FnOnce()) {
        struct Entry<'s>(&'s Stop, Running);

        impl Drop for Entry<'_> {
            fn drop(&mut self) {
                self.0
                    .running
                    .lock()
                    .retain(|&(_, running)| running != self.1);
            }
        }

        finish(|s| {
            let entry = Entry(self, Running(s.frame().group_ptr()));
            self.running.lock().push((first, entry.1));
            strides();
        });
    }

    /// An element of the stride at `first` has settled the result.
    fn stop_after(&self, first: usize) {
        let end = if self.is_ordered { first + 1 } else { 0 };
        let running = self.running.lock();
        self.end.fetch_min(end, Relaxed);
        context::with_group(|worker, _| {
            for (_, Running(group)) in running.iter().filter(|&&(first, _)| first >= end) {
                // SAFETY: a finish's body takes it off the list, under the lock, before it ends.
                worker.pool().cancel(unsafe { &**group });
            }
        });
    }

    /// Whether the stride at `first` is one that has settled the result.
    fn is_decisive(&self, first: usize) -> bool {
        !self.is_ordered || self.allows(first)
    }
}

/// The stage that stops a loop at the first `Break`, and keeps its value.
pub(super) struct Until<'s, B, F> {
    stop: &'s Stop,
    test: Guarded<F>,
    /// With the position of its stride.
    first_break: Mutex<Option<(usize, Guarded<B>)>>,
}

impl<'s, B, F> Until<'s, B, F> {
    pub(super) fn new(stop: &'s Stop, test: F) -> Self {
        Self {
            stop,
            test: Guarded::new(test),
            first_break: Mutex::new(None),
        }
    }

    /// `None` also if another such stage has stopped the loop earlier.
    pub(super) fn into_break(self) -> Option<Guarded<B>> {
        let (first, value) = self.first_break.into_inner()?;
        self.stop.is_decisive(first).then_some(value)
    }

    #[cold]
    fn keep(&self, first: usize, value: B) {
        // Declared before the guard, as the one that loses is dropped outside the lock.
        let mut found = Some((first, Guarded::new(value)));
        self.stop.stop_after(first);
        let mut kept = self.first_break.lock();
        if kept.as_ref().is_none_or(|&(earlier, _)| first < earlier) {
            mem::swap(&mut *kept, &mut found);
        }
    }
}

impl<T, B: Send, C, F: Fn(T) -> ControlFlow<B, C> + Sync> Stage<T> for &Until<'_, B, F> {
    type Output = C;
    type Local = ();
    /// A loop that may stop at once must not first take memory for all its items.
    const KEEPS_LENGTH: bool = false;

    #[inline]
    fn apply(
        &self,
        (): &mut (),
        first: usize,
        elements: impl Iterator<Item = T>,
    ) -> impl Iterator<Item = C> {
        let test = &*self.test;
        // Again for each element, as one item may give any number.
        let elements = elements.take_while(move |_| self.stop.allows(first));
        let outputs = elements.map_while(move |element| match test(element) {
            ControlFlow::Continue(output) => Some(output),
            ControlFlow::Break(value) => {
                self.keep(first, value);
                None
            }
        });
        outputs.fuse()
    }
}
