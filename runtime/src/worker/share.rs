//! A thread's share in the count of a group.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::ptr;

use super::Worker;
use crate::task::{Count, Fate, Group, Task};
use crate::{driver, unwind};

/// Units of a group's count that one thread holds, so that it need not touch the count per task.
///
/// A spawn hands a unit to the new task, and a task that ends leaves its unit here. The count
/// only changes when the credit runs out, or when the thread settles.
pub(crate) struct Share {
    worker: *const Worker,
    group: *const Group,
    credit: Cell<u64>,
}

impl Share {
    /// How many units are taken at once. A count has room for four billion such shares.
    pub(crate) const BATCH: u64 = 1 << 32;

    /// # Safety
    ///
    /// The caller gives the share `credit` units of `group`. The worker outlives the share, and
    /// the thread holds a unit, as credit or as a running task, whenever it uses the share.
    #[inline]
    pub(crate) unsafe fn new(worker: &Worker, group: *const Group, credit: u64) -> Self {
        Self {
            worker,
            group,
            credit: Cell::new(credit),
        }
    }

    #[inline]
    pub(crate) fn worker(&self) -> &Worker {
        // SAFETY: `new`'s caller promised that the worker outlives the share.
        unsafe { &*self.worker }
    }

    #[inline]
    pub(crate) fn group(&self) -> &Group {
        // SAFETY: this thread holds a unit, which keeps the group alive.
        unsafe { &*self.group }
    }

    pub(crate) fn group_ptr(&self) -> *const Group {
        self.group
    }

    /// Makes a task of this group, for the caller to queue at this place.
    ///
    /// # Safety
    ///
    /// All that `closure` borrows outlives the group's finish.
    #[inline]
    pub(crate) unsafe fn new_task<const NAMED: bool>(
        &self,
        closure: impl FnOnce(&Share) + Send,
    ) -> Task {
        if self.credit.get() == 0 {
            self.refill();
        }
        self.credit.set(self.credit.get() - 1);
        // SAFETY: the task now has a unit, so its group and its finish outlive it.
        unsafe { Task::new::<NAMED, _>(&self.worker().arena, self.group, closure) }
    }

    /// Queues a new task of this group, in the deque if it may go there.
    #[inline]
    pub(crate) fn queue(&self, task: Task) {
        let worker = self.worker();
        if worker.current() == self.group {
            worker.push(task);
        } else {
            // On top of the deque it would bury the tasks of the finish that this thread is in.
            worker.submit(task);
        }
    }

    #[cold]
    fn refill(&self) {
        self.group().count.add(Self::BATCH);
        self.credit.set(Self::BATCH);
    }

    /// Runs a task of this group, or drops it if it must not run.
    #[inline]
    pub(crate) fn run(&self, task: Task) {
        let fate = if self.worker().site().is_alert() {
            self.fate()
        } else {
            Fate::Run
        };
        task.consume(self, fate);
        self.end();
    }

    #[cold]
    fn fate(&self) -> Fate {
        // SAFETY: this thread holds a task of the group.
        let lost = unsafe { driver::is_lost(self.group) };
        if lost || self.worker().site().is_dead() || self.group().is_cancelled() {
            Fate::Discard
        } else {
            Fate::Run
        }
    }

    /// Takes the unit of a task or body that has ended.
    #[inline]
    pub(crate) fn end(&self) {
        self.credit.set(self.credit.get() + 1);
    }

    /// Calls a task's code, and records its panic.
    #[inline]
    pub(crate) fn catch(&self, code: impl FnOnce()) {
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(code)) {
            self.group().fail(unwind::failures(self.worker(), payload));
        }
    }

    /// Whether every unit is here, so that no task of the group is left.
    #[inline]
    pub(crate) fn holds_all(&self) -> bool {
        self.group().count.get() == self.credit.get()
    }

    /// Gives the credit back. The last to do so ends the group's work at this place.
    pub(crate) fn settle(self) {
        let (worker, group) = (self.worker(), self.group);
        let waiter = self.group().waiter();
        let count = &raw const self.group().count;
        // SAFETY: the credit is this share's, and the share ends here.
        if !unsafe { Count::sub(count, self.credit.get()) } {
            return;
        }
        if waiter.is_null() {
            // SAFETY: a group with no waiter is a visit, and this thread took its count to zero.
            unsafe { driver::end_visit(worker, group) };
        } else if !ptr::eq(waiter, &**worker.seat()) {
            // SAFETY: the root may be gone, but a seat lasts as long as its runtime.
            unsafe { &*waiter }.unparker.unpark();
        }
    }
}
