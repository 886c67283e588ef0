//! The two ways in which a thread comes to have a frame: opening a finish, and taking a shared task.

use std::panic::AssertUnwindSafe;
use std::thread;

use super::find::Claim;
use super::{Frame, Worker};
use crate::base::sync;
use crate::base::unwind::AbortOnUnwind;
use crate::scheduler::task::{Count, Group};

impl Worker {
    /// A root inside the code that this thread is running.
    #[inline]
    pub(crate) fn root(&self, tag: u16) -> Group {
        // SAFETY: the current group outlives the running code, and a root is one of its locals.
        unsafe { Group::root(self.own().current.get(), tag) }
    }

    /// Calls `body`, and runs the tasks that it leaves private.
    ///
    /// An error means that the finish is not simply over, and holds what the body did. The caller
    /// then goes on with [`end_finish`](Self::end_finish).
    ///
    /// # Safety
    ///
    /// The thread has its turn, and `root` has just come from [`root`](Self::root).
    #[inline]
    pub(crate) unsafe fn finish<R>(
        &self,
        root: &Group,
        body: impl FnOnce(&Frame) -> R,
    ) -> Result<R, thread::Result<R>> {
        // SAFETY: each way out drains the frame, or has the caller share its tasks and wait.
        let frame = unsafe { Frame::new(self, root, self.deque().top()) };
        self.own().current.set(root);
        let value = sync::catch_unwind(AssertUnwindSafe(|| body(&frame))).map_err(Err)?;
        if self.is_low_on_stack(root) {
            return Err(Ok(value));
        }
        let guard = AbortOnUnwind;
        // SAFETY: the root is current.
        unsafe { frame.drain(self, || true) };
        guard.disarm();
        if !root.is_settled() || self.pool().is_dead() {
            return Err(Ok(value));
        }
        self.own().current.set(root.parent());
        Ok(value)
    }

    /// Returns when all of a root's tasks in this pool have ended.
    ///
    /// # Safety
    ///
    /// `finish` has just returned an error for `root`.
    pub(crate) unsafe fn end_finish(&self, root: &Group) {
        self.wait(root, &root.count);
        self.own().current.set(root.parent());
    }

    /// Runs `first` and then all that `next` gives, each with its private descendants for as long
    /// as `goes_on`. A group's units are given back when the thread moves on from it.
    #[inline]
    pub(super) fn run_claims(
        &self,
        first: Claim,
        goes_on: impl Fn() -> bool,
        mut next: impl FnMut() -> Option<Claim>,
    ) {
        let outer = self.own().current.get();
        let mut claim = Some(first);
        while let Some(group) = claim.as_ref().map(|claim| claim.task.group_ptr()) {
            let mut held = 0;
            while let Some(Claim { task, units, base }) =
                claim.take_if(|claim| claim.task.group_ptr() == group)
            {
                held += units;
                // SAFETY: the units are held until the frame is drained, or its tasks shared.
                let frame = unsafe { Frame::new(self, group, base) };
                self.own().current.set(group);
                task.consume(&frame, frame.fate());
                // SAFETY: the group is current.
                unsafe { frame.drain(self, &goes_on) };
                self.deque().share_all();
                self.own().current.set(outer);
                claim = next();
            }
            // SAFETY: the claims brought these units, and no private task of theirs is left.
            unsafe { self.settle(group, held) };
        }
    }

    /// Gives units back. The last to do so ends the group's work in this pool.
    ///
    /// # Safety
    ///
    /// The thread holds `units` of `group`.
    pub(super) unsafe fn settle(&self, group: *const Group, units: u64) {
        // SAFETY: the units keep the group alive until they are given up.
        let held = unsafe { &*group };
        let (is_visit, count) = (held.is_visit(), &raw const held.count);
        // SAFETY: promised by the caller.
        if unsafe { Count::sub(count, units) } && is_visit {
            // SAFETY: only the host makes visits, and this thread took the count to zero.
            unsafe { self.pool().host().end_visit(self.place(), group) };
        }
    }
}
