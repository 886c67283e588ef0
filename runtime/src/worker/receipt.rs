//! Waiting for one task, as opposed to a whole finish.
//!
//! Queues know nothing of which task waits for which, so they may start any number of waiters
//! before the task that those need. It is not stranded behind them at the cap, as a waiter at its
//! place takes it from whichever queue it is in.

use std::iter;
use std::time::Instant;

use super::wait::RETRY;
use super::{Share, Worker};
use crate::driver;
use crate::place::Place;
use crate::pool::{Search, Wait};
use crate::task::{Task, TaskId};
use crate::unwind::AbortOnUnwind;

/// The most tasks that go back on the deque after one is dug out from under them. More go to the
/// inbox, where the next wait need not move them again.
const MAX_DIG: usize = 16;

/// Says where to look for a named task.
pub(crate) struct Receipt {
    id: TaskId,
    depth: u32,
    pub(crate) place: Place,
    /// The seat at that place in whose deque it was queued, if in any.
    seat: Option<usize>,
}

impl Receipt {
    /// For a task that the thread with `share` is about to queue for itself.
    pub(crate) fn for_deque(share: &Share, id: TaskId) -> Self {
        Self {
            seat: Some(share.worker().seat.index),
            ..Self::for_inbox(share, id, share.worker().pool().place)
        }
    }

    pub(crate) fn for_inbox(share: &Share, id: TaskId, place: Place) -> Self {
        Self {
            id,
            depth: share.group().depth,
            place,
            seat: None,
        }
    }
}

impl Worker {
    /// Starts a receipt's task if it is queued at this place: on this thread, if it has the stack.
    ///
    /// `is_queued` tells whether its closure has yet to be called or dropped.
    pub(crate) fn start_queued(&self, receipt: &Receipt, is_queued: impl Fn() -> bool) {
        let pool = self.pool();
        if receipt.place != pool.place || !is_queued() {
            return;
        }
        let guard = AbortOnUnwind;
        match self
            .dig_out(receipt)
            .or_else(|| self.fetch(receipt, &is_queued))
        {
            // The receipt's task ended meanwhile, and this one has its address.
            Some(stranger) if !is_queued() => pool.submit(stranger),
            Some(task) if self.is_low_on_stack(&pool) => pool.delegate(task),
            Some(task) => self.run_alone(task),
            None => {}
        }
        guard.disarm();
    }

    /// Takes a task that this thread spawned, if it is among the current group's in its deque.
    fn dig_out(&self, receipt: &Receipt) -> Option<Task> {
        if receipt.seat != Some(self.seat.index) {
            return None;
        }
        let mut above = Vec::new();
        let found = iter::from_fn(|| self.pop_if(|task| task.group_ptr() == self.current()))
            .find_map(|task| {
                if task.id() == receipt.id {
                    return Some(task);
                }
                above.push(task);
                None
            });
        if above.len() > MAX_DIG {
            self.pool().submit_all(above.into_iter().rev());
        } else {
            above.into_iter().rev().for_each(|task| self.push(task));
        }
        found
    }

    /// Takes a task from any queue of the place. It misses one that is between two queues.
    fn fetch(&self, receipt: &Receipt, is_queued: impl Fn() -> bool) -> Option<Task> {
        let pool = self.pool();
        let take = || pool.inbox.take_named(receipt.id, receipt.depth);
        driver::read_mail(self.world(), self.site());
        take().or_else(|| {
            if !is_queued() {
                return None;
            }
            pool.sweep();
            let task = take();
            pool.notify_if_work();
            task
        })
    }

    fn run_alone(&self, task: Task) {
        let group = task.group_ptr();
        let was_on_detour = self.is_on_detour.get();
        self.is_on_detour
            .set(was_on_detour || task.group().depth < self.depth());
        self.run_tasks(task, || None);
        self.is_on_detour.set(was_on_detour);
        if group != self.current() {
            // Its children would bury the tasks of the finish that this thread is in.
            while let Some(child) = self.pop_if(|task| task.group_ptr() == group) {
                self.pool().submit(child);
            }
        }
    }

    /// Lets another thread have this one's turn, and parks once. `is_queued` is as for
    /// `start_queued`, which the caller tries again afterwards.
    pub(crate) fn doze(&self, receipt: &Receipt, is_queued: impl Fn() -> bool) {
        let pool = self.pool();
        self.start_waiting(Wait {
            // That of a finish which the awaited task has opened.
            depth: receipt.depth + 1,
            involves_future: true,
            search: Search::Needless,
        });
        // Nothing says when a task that was between two queues has reached one.
        let was_missed = receipt.place == pool.place && is_queued();
        let retry = was_missed || pool.is_short_handed();
        self.park(retry.then(|| Instant::now() + RETRY));
        pool.resume(&self.seat);
        // A jammed place wakes a waiter for this.
        driver::read_mail(self.world(), self.site());
    }
}
