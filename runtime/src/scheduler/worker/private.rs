//! The kinds of private task, and how their own thread runs them.

use super::{Frame, Worker};
use crate::scheduler::deque::{Pop, Value};
use crate::scheduler::task::{Arena, Fate, Group, Task};

/// A private task that its frame can run.
trait Runnable: Value {
    fn act(self, frame: &Frame, fate: Fate);
}

/// A [`Pop`]. Whatever is rare is in another function, so that this one needs no registers saved.
///
/// # Safety
///
/// `top` is the top of `worker`, the frame's, and the last record that ended there had a `T`.
unsafe fn pop<T: Runnable>(frame: &Frame, top: u64, worker: &Worker) {
    /// # Safety
    ///
    /// As for `pop`, which has just tried.
    #[cold]
    #[inline(never)]
    unsafe fn with_care<T: Runnable>(frame: &Frame, top: u64, worker: &Worker) {
        // SAFETY: promised by the caller.
        if unsafe { worker.deque().retry(top, || worker.attended_pop()) } {
            // SAFETY: the pop has succeeded.
            unsafe { worker.deque().take::<T>(top) }.act(frame, frame.fate());
        } else {
            frame.stop_draining();
        }
    }

    // SAFETY: promised by the caller.
    if unsafe { worker.deque().try_pop::<T>(top) } && !worker.pool().is_alert() {
        // SAFETY: the pop has succeeded.
        unsafe { worker.deque().take::<T>(top) }.act(frame, Fate::Run);
    } else {
        // SAFETY: promised by the caller.
        unsafe { with_care::<T>(frame, top, worker) };
    }
}

/// The usual private task.
pub(super) struct Closure<F>(pub(super) F);

impl<F: FnOnce(&Frame) + Send> Value for Closure<F> {
    const POP: Pop = pop::<Self>;

    unsafe fn share(self, group: *const Group, arena: &Arena) -> Task {
        // SAFETY: the group is about to count the task, and its finish outlives what that borrows.
        unsafe { Task::new::<false, _>(arena, group, self.0) }
    }
}

impl<F: FnOnce(&Frame) + Send> Runnable for Closure<F> {
    #[inline(always)]
    fn act(self, frame: &Frame, fate: Fate) {
        if fate == Fate::Run {
            self.0(frame);
        }
    }
}

/// A named task, or one that was shared and taken back.
impl Value for Task {
    const POP: Pop = pop::<Self>;

    unsafe fn share(self, _: *const Group, _: &Arena) -> Task {
        self
    }
}

impl Runnable for Task {
    #[inline]
    fn act(self, frame: &Frame, fate: Fate) {
        self.consume(frame, fate);
    }
}

/// What a drain finds in place of a record that is not in the deque's buffer.
pub(super) static EDGE: Pop = |frame, _, worker| {
    if !worker.deque().refill(|| worker.attended_pop()) {
        frame.stop_draining();
    }
};
