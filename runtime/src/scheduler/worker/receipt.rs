//! Waiting for one task, as opposed to a whole finish.
//!
//! Queues know nothing of which task waits for which, so they may start any number of waiters
//! before the task that those need. It is not stranded behind them at the cap, as a waiter in its
//! pool takes it from whichever queue it is in. A wanted task only moves from a deque to the inbox,
//! under both locks, so looking in that order cannot miss it.

use super::{Frame, Worker};
use crate::base::place::Place;
use crate::base::unwind::AbortOnUnwind;
use crate::scheduler::deque::Locked;
use crate::scheduler::inbox::Want;
use crate::scheduler::pool::Wait;
use crate::scheduler::task::{Group, Lane, Task, TaskId};

/// Says where to look for a named task.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    pub(super) id: TaskId,
    pub(super) lane: Lane,
    pub(crate) place: Place,
    /// The seat at that place in whose deque it was queued, if in any.
    seat: Option<usize>,
    /// Whether it is its finish's limit that has it, and no queue of the pool.
    pub(super) is_limited: bool,
}

impl Receipt {
    /// For a task that `frame` has queued.
    pub(super) fn for_deque(frame: &Frame, id: TaskId) -> Self {
        Self {
            seat: Some(frame.worker().index()),
            ..Self::for_inbox(frame, id, frame.worker().place())
        }
    }

    pub(crate) fn for_inbox(frame: &Frame, id: TaskId, place: Place) -> Self {
        Self {
            id,
            lane: frame.group().lane(),
            place,
            seat: None,
            is_limited: frame.limit().is_some(),
        }
    }

    /// For a task that is about to go to the inbox of `place`, and is under no limit.
    pub(crate) fn for_task(task: &Task, place: Place) -> Self {
        Self {
            id: task.id(),
            lane: task.group().lane(),
            place,
            seat: None,
            is_limited: false,
        }
    }

    fn want(&self) -> Want {
        match self.is_limited {
            true => Want::Of(self.lane),
            false => Want::Named(self.lane, self.id),
        }
    }
}

impl Worker {
    /// Runs a receipt's task, if it is queued in this pool and this thread has the stack.
    ///
    /// `is_queued` tells whether its closure has yet to be called or dropped.
    pub(crate) fn run_queued(&self, receipt: &Receipt, is_queued: impl Fn() -> bool) {
        if receipt.is_limited {
            return self.with_group(|group| self.lend_permit(group, receipt, is_queued));
        }
        if receipt.place != self.place() || self.is_low_on_stack(&receipt) || !is_queued() {
            return;
        }
        let guard = AbortOnUnwind;
        match self.fetch(receipt) {
            // The receipt's task ended meanwhile, and this one has its address.
            Some(stranger) if !is_queued() => self.pool().submit(stranger),
            // Its children are left to whoever waits for their finish.
            Some(task) => self.run_claims(self.claim(task), || false, || None),
            None => {}
        }
        guard.disarm();
    }

    /// Shares all of this thread's tasks, and takes the receipt's.
    fn fetch(&self, receipt: &Receipt) -> Option<Task> {
        let in_deque = if receipt.seat == Some(self.index()) {
            self.search_deque(self.deque().lock_sealed(), receipt.id)
        } else {
            self.deque().seal();
            let seat = receipt.seat.and_then(|index| self.pool().seat(index));
            seat.and_then(|seat| {
                let deque = self.pool().fence.seize([&seat.deque]).pop()?;
                self.search_deque(deque, receipt.id)
            })
        };
        in_deque.or_else(|| Some(self.take_from_inbox(receipt.want())?.task))
    }

    /// Takes a task from a deque. If that is too long to search, its tasks move to the inbox instead.
    fn search_deque(&self, mut deque: Locked<'_>, id: TaskId) -> Option<Task> {
        let task = deque.take_named(id, self.arena());
        if task.is_none() && deque.is_long() {
            self.pool().queue(deque.take_all(self.arena()));
            drop(deque);
            self.pool().notify();
        }
        task
    }

    /// Like `park_for_task`, for one at another place, or for word from it.
    pub(crate) fn park_for_elsewhere(&self) {
        let wait = Wait {
            depth: self.with_group(Group::depth) + 1,
            want: None,
            has_stack: false,
            is_for_one_task: true,
        };
        self.while_waiting(wait, || _ = self.park(None));
    }

    /// Lets another thread have this one's turn, and parks once. `is_queued` is as for
    /// `run_queued`, which the caller tries again afterwards.
    pub(crate) fn park_for_task(&self, receipt: &Receipt, is_queued: impl Fn() -> bool) {
        let wait = Wait {
            // That of a finish which the awaited task has opened.
            depth: receipt.lane.depth + 1,
            want: (receipt.place == self.place() && is_queued()).then(|| receipt.want()),
            has_stack: !receipt.is_limited && !self.is_low_on_stack(&receipt),
            is_for_one_task: true,
        };
        self.while_waiting(wait, || _ = self.park(None));
    }
}
