//! Waiting for one task, and running it if it is still queued.

use crate::api::context;
use crate::api::signal::Signal;
use crate::base::error::{Failure, FinishError};
use crate::base::place::Place;
use crate::places::World;
use crate::scheduler::{Receipt, Worker};

/// Where a waiter finds a named task.
#[derive(Clone, Copy)]
pub(super) struct Awaited {
    receipt: Receipt,
    /// The address of the task's runtime.
    world: usize,
}

impl Awaited {
    pub(super) fn new(world: &World, receipt: Receipt) -> Self {
        let world = world.address();
        Self { receipt, world }
    }

    pub(super) fn place(&self) -> Place {
        self.receipt.place
    }

    /// The error of a task that was lost with its place.
    pub(super) fn loss(&self) -> FinishError {
        FinishError::of(Failure::dead_place(self.place()))
    }

    /// Waits until `outcome` finds one in `signal`. Returns `None` if the task's place dies first:
    /// the task may run on for long, and its value would be void.
    ///
    /// `is_queued` tells whether the task's closure has yet to be called or dropped.
    pub(super) fn wait<S, R>(
        &self,
        signal: &Signal<S>,
        is_queued: impl Fn(&S) -> bool,
        outcome: impl Fn(&mut S) -> Option<R>,
    ) -> Option<R> {
        let receipt = &self.receipt;
        let is_queued = || signal.with(|state| is_queued(state));
        context::with_seated(|worker| {
            let worker = worker.filter(|worker| World::of(worker).address() == self.world);
            let is_lost = |worker: &Worker| World::of(worker).is_dead(receipt.place);
            let ready = |state: &mut S| match outcome(state) {
                None => worker.is_some_and(is_lost).then_some(None),
                found => Some(found),
            };
            let Some(worker) = worker else {
                return signal.wait(ready);
            };
            if !worker.has_turn() {
                context::with_group(|_, group| worker.lend_permit(group, receipt, is_queued));
                return signal.wait(ready);
            }
            worker.run_queued(receipt, is_queued);
            signal.poll(Some(worker), ready).unwrap_or_else(|| {
                let park = || {
                    worker.park_for_task(receipt, is_queued);
                    worker.run_queued(receipt, is_queued);
                };
                signal.sleep(Some(worker), worker.unparker(), park, ready)
            })
        })
    }
}
