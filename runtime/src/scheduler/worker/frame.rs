//! Running the tasks of one group, and spawning more.

use std::cell::Cell;
use std::panic::AssertUnwindSafe;

use super::private::Closure;
use super::{Receipt, Worker};
use crate::base::error::Failures;
use crate::base::sync;
use crate::base::unwind::Payload;
use crate::scheduler::Limit;
use crate::scheduler::deque::{MAX_VALUE, Value};
use crate::scheduler::limit::Order;
use crate::scheduler::task::{Fate, Group, Task};

/// In the address of a frame's group: the finish has a limit.
pub(super) const LIMITED: usize = 1;
/// In that address: and the frame is its body's.
pub(super) const BODY: usize = 2;

/// What a running task or body spawns through: its thread's worker, and its group.
///
/// Whoever makes a frame keeps the group from ending, until each task that was pushed through the
/// frame has been popped or counted. That is why a private task needs no count.
pub(crate) struct Frame {
    worker: *const Worker,
    /// With the flags above, it is never the worker's current group. So the spawns that a limit
    /// must see take the cold path, and no other spawn pays for that.
    group: *const Group,
    /// The private tasks above this position in the deque are the frame's.
    base: Cell<u64>,
}

impl Frame {
    /// # Safety
    ///
    /// The frame is a local of the caller, which keeps `group` from ending as the type says.
    /// `base` is the deque's top, less any private tasks of `group` that the caller has put there.
    #[inline]
    pub(super) unsafe fn new(worker: &Worker, group: *const Group, base: u64) -> Self {
        let base = Cell::new(base);
        Self {
            worker,
            group,
            base,
        }
    }

    #[inline]
    pub(crate) fn worker(&self) -> &Worker {
        // SAFETY: a frame is a local of one of its worker's methods.
        unsafe { &*self.worker }
    }

    #[inline]
    pub(crate) fn group(&self) -> &Group {
        // SAFETY: the frame's maker keeps the group alive.
        unsafe { &*self.group_ptr() }
    }

    /// Unlike a reference, this covers all that the host keeps around a visit.
    #[inline]
    pub(crate) fn group_ptr(&self) -> *const Group {
        self.group.map_addr(|address| address & !(LIMITED | BODY))
    }

    #[inline]
    pub(crate) fn limit(&self) -> Option<&Limit> {
        (self.group.addr() & LIMITED != 0).then(|| self.group().limit())?
    }

    pub(super) fn is_limited_body(&self) -> bool {
        self.group.addr() & BODY != 0
    }

    /// Whether other workers would find nothing to start, of what this frame has spawned.
    #[inline]
    pub(crate) fn has_nothing_queued(&self) -> bool {
        match self.limit() {
            Some(limit) => limit.is_empty(),
            None => self.worker().has_nothing_queued(),
        }
    }

    /// Queues a task of this group in this pool.
    ///
    /// # Safety
    ///
    /// All that `closure` borrows outlives the group's finish.
    #[inline]
    pub(crate) unsafe fn spawn<F: FnOnce(&Frame) + Send>(&self, closure: F) {
        if const { size_of::<F>() <= MAX_VALUE } {
            // SAFETY: promised by the caller, and the closure fits.
            unsafe { self.queue(Closure(closure)) }
        } else {
            // SAFETY: promised by the caller, and a box fits.
            unsafe { self.queue(Closure(Box::new(closure))) }
        }
    }

    /// Like `spawn`, for a task that starts after those which were queued this way before it.
    ///
    /// # Safety
    ///
    /// As for `spawn`.
    pub(crate) unsafe fn spawn_in_order(&self, closure: impl FnOnce(&Frame) + Send) {
        // SAFETY: once the task is queued, its group and its finish wait for it.
        let task =
            unsafe { Task::new::<false, _>(self.worker().arena(), self.group_ptr(), closure) };
        self.submit(task, Order::Oldest);
    }

    /// Like `spawn`, for a named task. It goes to the inbox if it is to start `in_order`.
    ///
    /// # Safety
    ///
    /// As for `spawn`.
    pub(crate) unsafe fn spawn_named(
        &self,
        closure: impl FnOnce(&Frame) + Send,
        in_order: bool,
    ) -> Receipt {
        let worker = self.worker();
        // SAFETY: once the task is queued, its group and its finish wait for it.
        let task = unsafe { Task::new::<true, _>(worker.arena(), self.group_ptr(), closure) };
        let id = task.id();
        if in_order || self.limit().is_some() {
            self.submit(task, Order::Oldest);
            Receipt::for_inbox(self, id, worker.place())
        } else {
            // SAFETY: the task is this group's, and one word.
            unsafe { self.queue(task) };
            Receipt::for_deque(self, id)
        }
    }

    /// # Safety
    ///
    /// `value` fits a record, and may be shared as a task of this group.
    #[inline]
    unsafe fn queue(&self, value: impl Value) {
        let (worker, current) = (self.worker(), self.worker().own().current.get());
        // Before the test, so that the value is built in place rather than copied from the stack.
        // SAFETY: promised by the caller.
        let top = unsafe { worker.deque().stage(current, value) };
        if current == self.group {
            // SAFETY: the group is current, so the innermost frame is its own, and will drain.
            unsafe { worker.deque().publish(top, || worker.attended_push()) };
        } else {
            // SAFETY: the value has just been staged.
            unsafe { self.submit_staged() };
        }
    }

    /// Either the finish has a limit, or on top of the deque the task would bury those of the finish
    /// that this thread is in.
    ///
    /// # Safety
    ///
    /// A value of this group has just been staged.
    #[cold]
    #[inline(never)]
    unsafe fn submit_staged(&self) {
        // SAFETY: promised by the caller.
        let task = unsafe { self.worker().deque().unstage(self.group_ptr()) };
        self.submit(task, Order::Any);
    }

    fn submit(&self, task: Task, order: Order) {
        self.group().count.add(1);
        match self.limit() {
            Some(limit) => self.submit_to_limit(limit, task, order),
            None => self.worker().pool().submit(task),
        }
        self.worker().answer_poke();
    }

    /// Calls a task's code, and records its panic.
    #[inline]
    pub(crate) fn catch(&self, code: impl FnOnce()) {
        if let Err(payload) = sync::catch_unwind(AssertUnwindSafe(code)) {
            self.fail_with_panic(payload);
        }
    }

    #[cold]
    #[inline(never)]
    fn fail_with_panic(&self, payload: Payload) {
        self.fail(self.worker().relay().failures(payload));
    }

    pub(crate) fn fail(&self, failures: Failures) {
        self.worker().pool().fail(self.group(), failures);
    }

    /// Whether a task of this group is to run now.
    #[inline]
    pub(crate) fn fate(&self) -> Fate {
        self.worker().pool().fate(self.group())
    }

    /// Runs this frame's private tasks, newest first, while `goes_on` and none panics.
    ///
    /// # Safety
    ///
    /// The frame's group is current.
    #[inline]
    pub(super) unsafe fn drain(&self, worker: &Worker, mut goes_on: impl FnMut() -> bool) {
        self.catch(|| {
            let mut top = worker.deque().top();
            while top != self.base.get() && goes_on() {
                // SAFETY: that is the top.
                let pop = unsafe { worker.deque().peek(top) };
                // SAFETY: inner frames and joins have left no private task, so any is this group's.
                unsafe { pop(self, top, worker) };
                top = worker.deque().top();
            }
        });
    }

    /// Ends a drain that has found the rest of its tasks shared.
    pub(super) fn stop_draining(&self) {
        self.base.set(self.worker().deque().top());
    }
}
