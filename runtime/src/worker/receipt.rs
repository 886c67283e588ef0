//! Waiting for one task, as opposed to a whole finish.
//!
//! Queues know nothing of which task waits for which, so they may start any number of waiters
//! before the task that those need. Two things keep it from being stranded behind them at the
//! cap: a waiter at its place runs it, and any other waiter has it marked as [`Wanted`].

use std::iter;

use super::{Share, Worker};
use crate::driver;
use crate::place::Place;
use crate::pool::{State, Wanted};
use crate::task::{Task, TaskId};
use crate::unwind::AbortOnUnwind;

/// Says where to look for a named task.
pub(crate) struct Receipt {
    id: TaskId,
    depth: u32,
    pub(crate) place: Place,
    /// The place and seat of the thread that spawned it.
    spawner: (Place, usize),
}

impl Receipt {
    /// For a task that was just queued at `place`, through `share`.
    pub(crate) fn new(share: &Share, place: Place, id: TaskId) -> Self {
        Self {
            id,
            depth: share.group().depth,
            place,
            spawner: share.worker().position(),
        }
    }
}

impl Worker {
    fn position(&self) -> (Place, usize) {
        (self.pool().place, self.seat.index)
    }

    /// Runs a receipt's task if it is queued at this place, and this thread has the stack for it.
    ///
    /// `is_queued` tells whether its closure has yet to be called or dropped.
    pub(crate) fn run_queued(&self, receipt: &Receipt, is_queued: impl Fn() -> bool) {
        let pool = self.pool();
        if receipt.place != pool.place || self.is_low_on_stack(&pool) || !is_queued() {
            return;
        }
        let guard = AbortOnUnwind;
        match self
            .dig_out(receipt)
            .or_else(|| self.fetch(receipt, &is_queued))
        {
            Some(task) if is_queued() => self.run_alone(task),
            // The receipt's task ended meanwhile, and this one has its address.
            Some(stranger) => pool.submit(stranger),
            None => {}
        }
        guard.disarm();
    }

    /// Takes a task that this thread spawned, if it is among the current group's in its deque.
    ///
    /// Those above it go back in reverse, so that waiting for tasks in the order of their
    /// spawning is as cheap as the other way round.
    fn dig_out(&self, receipt: &Receipt) -> Option<Task> {
        if receipt.spawner != self.position() {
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
        above.into_iter().for_each(|task| self.push(task));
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
        self.run_tasks(task, || None);
        if group != self.current() {
            // Its children would bury the tasks of the finish that this thread is in.
            while let Some(child) = self.pop_if(|task| task.group_ptr() == group) {
                self.pool().submit(child);
            }
        }
    }

    pub(crate) fn want(&self, receipt: &Receipt) -> Wanted<'_> {
        let pool = &self.world().site(receipt.place).pool;
        pool.want(receipt.id, receipt.depth)
    }

    /// Lets another thread have this one's turn, and parks once.
    ///
    /// It counts as a wait in a finish that the receipt's task has opened, so that the cap can be
    /// passed for the tasks of such a finish, and not for that task's siblings.
    pub(crate) fn doze(&self, receipt: &Receipt) {
        let pool = self.pool();
        pool.step_aside(&self.seat, State::Waiting(receipt.depth + 1));
        self.park_as_waiter();
        pool.resume(&self.seat);
        driver::read_mail(self.world(), self.site());
    }
}
