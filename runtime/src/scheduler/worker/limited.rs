//! A thread's side of a [`Limit`]: spawning under one, and running its tasks.

use std::ptr::NonNull;

use super::frame::{BODY, LIMITED};
use super::{Frame, Receipt, Worker};
use crate::base::place::Place;
use crate::base::sync::Spin;
use crate::base::unwind::AbortOnUnwind;
use crate::scheduler::inbox::Want;
use crate::scheduler::limit::{Limit, Order, Step, Tickets, Trade};
use crate::scheduler::pool::{Pool, Wait};
use crate::scheduler::task::{Fate, Group, Header, Lane, Rules, Task};
use crate::scheduler::tuning::SEARCH;

/// What a pool queues for a finish with a limit.
#[repr(C)]
struct Ticket {
    header: Header,
    /// A task that is on its way to its line. It is counted only through the ticket.
    arrival: Option<Task>,
}

impl Ticket {
    /// # Safety
    ///
    /// `group` is of a finish with a limit, and waits for the ticket. `arrival` is of that finish.
    unsafe fn task(group: *const Group, arrival: Option<Task>) -> Task {
        let act = Self::act;
        let header = Header { act, group };
        let ticket = NonNull::from(Box::leak(Box::new(Self { header, arrival })));
        // SAFETY: only `act` frees the box, the group outlives it, and a task is `Send`.
        unsafe { Task::from_header(ticket.cast()) }
    }

    /// Whatever its own fate, a ticket serves the line, whose tasks each have theirs.
    ///
    /// # Safety
    ///
    /// `header` came from `task`, and is not used again.
    unsafe fn act(header: NonNull<Header>, frame: &Frame, fate: Fate) {
        // SAFETY: the header is the first field of the ticket that `task` leaked.
        let Self { arrival, .. } = *unsafe { Box::from_raw(header.cast::<Self>().as_ptr()) };
        let (worker, group) = (frame.worker(), frame.group());
        let limit = group.limit().expect("a ticket's finish has a limit");
        let Some(mut task) = arrival else {
            return worker.serve_line(group, limit, limit.redeem(worker.pool()));
        };
        group.count.add(1);
        // SAFETY: the ticket's group has just counted the task, and is of the same finish.
        unsafe { task.move_to(frame.group_ptr()) };
        match limit.arrive(worker.pool(), task, fate == Fate::Discard) {
            Ok(step) => worker.serve_line(group, limit, step),
            Err(task) => worker.run_limited(task),
        }
    }
}

impl Task {
    /// Wraps a task of the finish that has `limit`, for its way to a pool. One that `has_permit`
    /// will start at once, on that of a task which waits for it.
    pub(crate) fn in_ticket(self, limit: &Limit, has_permit: bool) -> Self {
        limit.send(self.id(), has_permit);
        // SAFETY: the ticket goes in the task's stead, and so its group waits for it likewise.
        unsafe { Ticket::task(self.group_ptr(), Some(self)) }
    }
}

impl Pool {
    /// Lets the tasks of `group`'s finish go, however long those with permits take.
    pub(crate) fn lift_limit(&self, group: &Group) {
        self.step_limit(group, |limit| limit.lift(self));
    }

    /// Acts on what the process of `from` has said of the permits of `group`'s finish.
    pub(crate) fn trade(&self, group: &Group, from: Place, trade: Trade) {
        self.step_limit(group, |limit| limit.trade(self, from, trade));
    }

    /// Takes back the permits of `group`'s finish that the dead process of `place` had.
    pub(crate) fn write_off(&self, group: &Group, place: Place) {
        self.step_limit(group, |limit| limit.write_off(self, place));
    }

    fn step_limit(&self, group: &Group, step: impl FnOnce(&Limit) -> Tickets) {
        if let Some(limit) = group.limit() {
            self.send_tickets(group, step(limit));
        }
    }

    fn send_tickets(&self, of: &Group, tickets: Tickets) {
        for trade in tickets.trades {
            self.host().trade(of, trade);
        }
        for (place, group) in tickets.local {
            // SAFETY: the group is that of a task in a line, and has counted the ticket.
            let ticket = unsafe { Ticket::task(group, None) };
            self.host().pool(place).submit(ticket);
        }
    }
}

impl Frame {
    /// Calls the body of this frame's finish, which has a limit.
    pub(crate) fn as_limited_body<R>(&self, body: impl FnOnce(&Frame) -> R) -> R {
        let group = self.group_ptr().wrapping_byte_add(LIMITED | BODY);
        // SAFETY: this frame keeps the group from ending, and nothing is pushed through the new one.
        body(&unsafe { Frame::new(self.worker(), group, self.worker().deque().top()) })
    }

    /// Queues a task that this frame's group has counted.
    pub(super) fn submit_to_limit(&self, limit: &Limit, task: Task, order: Order) {
        self.await_room(limit);
        let order = if self.is_limited_body() {
            Order::Oldest
        } else {
            order
        };
        let step = limit.push(self.worker().pool(), task, order);
        self.worker().serve_line(self.group(), limit, step);
    }

    /// Readies a task of this frame's finish for its way to another place.
    #[inline]
    pub(crate) fn for_the_way(&self, task: Task) -> Task {
        let Some(limit) = self.limit() else {
            return task;
        };
        self.await_room(limit);
        task.in_ticket(limit, false)
    }

    /// Holds the body back while many tasks are queued. It runs none meanwhile, as they may be
    /// waiting for the rest of it.
    pub(crate) fn await_room(&self, limit: &Limit) {
        if !self.is_limited_body() {
            return;
        }
        let mut spin = Spin::new(SEARCH);
        while limit.is_full() {
            self.worker().pool().host().poll();
            if !spin.pause() {
                return self.park_for_room(limit);
            }
        }
    }

    fn park_for_room(&self, limit: &Limit) {
        let worker = self.worker();
        let park = || {
            while !limit.has_drained(worker.unparker()) {
                worker.park(None);
                // A stalled pool wakes a waiter for this, and expects it to come back.
                if worker.has_turn() && !worker.pool().is_waiting(&worker.seat) {
                    return;
                }
            }
        };
        let lane = self.group().lane();
        let wait = Wait {
            depth: lane.depth,
            want: Some(Want::Of(lane)),
            has_stack: false,
            is_for_one_task: false,
        };
        let guard = AbortOnUnwind;
        while !limit.has_drained(worker.unparker()) {
            match worker.has_turn() {
                true => worker.while_waiting(wait, park),
                false => park(),
            }
        }
        guard.disarm();
    }
}

impl Worker {
    /// Does what `step` says, and all that follows from it.
    ///
    /// The thread doesn't retire meanwhile. The user has allowed as many threads as permits, and
    /// tasks that block would each have to wait for a stand-in again.
    fn serve_line(&self, group: &Group, limit: &Limit, mut step: Step) {
        let (mut outer, mut laps) = (None, self.start_laps());
        loop {
            self.pool().send_tickets(group, step.tickets);
            let Some(task) = step.task else { break };
            outer.get_or_insert_with(|| self.seat.limit.lock().replace(task.group().lane()));
            self.run_limited(task);
            self.answer_poke();
            self.lap(&mut laps);
            step = limit.release(self.pool());
        }
        if let Some(outer) = outer {
            *self.seat.limit.lock() = outer;
        }
    }

    /// Consumes a task of this pool that its group counts. Its spawns go to its finish's limit.
    fn run_limited(&self, task: Task) {
        let group = task.group_ptr();
        let flagged = group.wrapping_byte_add(LIMITED);
        // SAFETY: the task's unit is held until it has ended, and nothing is pushed through the frame.
        let frame = unsafe { Frame::new(self, flagged, self.deque().top()) };
        let outer = self.own().current.replace(group);
        task.consume(&frame, frame.fate());
        self.own().current.set(outer);
        // SAFETY: the task came with this unit.
        unsafe { self.settle(group, 1) };
    }

    /// Lets a receipt's task start, if the caller's `group` is under a task of the same finish. That
    /// has a permit, which would otherwise be waiting for itself.
    pub(crate) fn lend_permit(
        &self,
        group: &Group,
        receipt: &Receipt,
        is_queued: impl Fn() -> bool,
    ) {
        let limit = receipt.is_limited.then(|| permit_of(group, receipt.lane));
        let lend = |limit: &Limit| limit.lend(receipt.place, receipt.id, is_queued);
        let Some(task) = limit.flatten().and_then(lend) else {
            return;
        };
        let guard = AbortOnUnwind;
        // SAFETY: the ticket takes over the task's unit.
        let ticket = unsafe { Ticket::task(task.group_ptr(), Some(task)) };
        if receipt.place == self.place() && self.has_turn() && !self.is_low_on_stack(&receipt) {
            self.deque().share_all();
            self.run_claims(self.claim(ticket), || false, || None);
        } else {
            self.pool().host().pool(receipt.place).submit(ticket);
        }
        guard.disarm();
    }
}

/// The limit of the finish of `lane`, if `group` is under one of its tasks rather than its body.
fn permit_of(group: &Group, lane: Lane) -> Option<&Limit> {
    let has_body = |rules: &Rules| rules.is_body;
    let is_in_body = group.around(lane.depth + 1)?.rules().is_some_and(has_body);
    let own = group.around(lane.depth)?;
    own.limit().filter(|_| own.lane() == lane && !is_in_body)
}
