//! Tasks that are counted now, and queued later by any thread.

use std::sync::Arc;

use super::{Frame, Receipt};
use crate::base::place::Place;
use crate::scheduler::Host;
use crate::scheduler::task::Task;

/// A named task that its group counts and no queue has. Its finish waits until it has been queued.
#[must_use]
pub(crate) struct Deferred {
    task: Task,
    place: Place,
    /// Once the task is queued, its finish may end and the runtime be dropped, while the thread that
    /// queued it is still notifying the pool.
    host: Arc<dyn Host>,
}

impl Frame {
    /// Makes a task of this group for this pool.
    ///
    /// # Safety
    ///
    /// As for `spawn`.
    pub(crate) unsafe fn defer(&self, closure: impl FnOnce(&Frame) + Send) -> (Deferred, Receipt) {
        if let Some(limit) = self.limit() {
            self.await_room(limit);
        }
        let worker = self.worker();
        let (place, host) = (worker.place(), worker.pool().share_host());
        self.group().count.add(1);
        // SAFETY: the group has just counted the task, so it and its finish wait for it.
        let task = unsafe { Task::new::<true, _>(worker.arena(), self.group_ptr(), closure) };
        let receipt = Receipt::for_inbox(self, task.id(), place);
        worker.answer_poke();
        (Deferred { task, place, host }, receipt)
    }
}

impl Deferred {
    /// Puts the task in its pool's inbox, from where it joins the line of any limit.
    pub(crate) fn queue(self) {
        let Self { task, place, host } = self;
        // SAFETY: the task's unit keeps its group alive, and the task is not queued yet.
        let task = match unsafe { &*task.group_ptr() }.limit() {
            Some(limit) => task.in_ticket(limit, false),
            None => task,
        };
        host.pool(place).submit(task);
    }
}
