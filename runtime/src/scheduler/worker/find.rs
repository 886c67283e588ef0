//! The three places where a thread finds a shared task: its own deque, the inbox and other deques.

use std::ptr;
use std::time::Duration;

use super::{Roster, Worker};
use crate::base::sync::{self, Spin};
use crate::scheduler::deque::{Deque, Status};
use crate::scheduler::inbox::Want;
use crate::scheduler::task::Task;
use crate::scheduler::tuning::{GATHER, MAIL_PERIOD, MOST_GATHER, POLL, YIELD_PERIOD};

/// A shared task that a thread has taken, when it had no private one.
pub(super) struct Claim {
    pub(super) task: Task,
    /// One of its group's for the task, and one for each sibling that came along as a private task.
    pub(super) units: u64,
    /// The deque's top before those.
    pub(super) base: u64,
}

/// What a thief does about an owner that has not answered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Silence {
    Respect,
    Seize,
}

impl Silence {
    /// An owner that is spawning answers well before a thief starts to yield.
    pub(super) fn after(spin: &Spin) -> Self {
        match spin.has_yielded() {
            true => Self::Seize,
            false => Self::Respect,
        }
    }
}

impl Worker {
    pub(super) fn claim(&self, task: Task) -> Claim {
        Claim {
            task,
            units: 1,
            base: self.deque().top(),
        }
    }

    /// Takes this thread's newest shared task.
    #[inline]
    pub(super) fn reclaim(&self, want: Want) -> Option<Claim> {
        if self.seat.deque.status() != Status::Stocked {
            return None;
        }
        let base = self.deque().top();
        // SAFETY: `run_claims` drains the siblings, and holds their units until then.
        let (task, units) = unsafe { self.deque().reclaim(|task| want.covers(task)) }?;
        Some(Claim { task, units, base })
    }

    /// Takes a task from the inbox, or from the mail by way of it.
    #[inline]
    pub(super) fn take_from_inbox(&self, want: Want) -> Option<Claim> {
        let (pool, looks) = (self.pool(), self.own().inbox_looks.get().wrapping_add(1));
        self.own().inbox_looks.set(looks);
        let early = (!looks.is_multiple_of(MAIL_PERIOD)).then(|| pool.inbox.take(want));
        let task = early.flatten().or_else(|| {
            self.read_mail();
            pool.inbox.take(want)
        });
        task.map(|task| self.claim(task))
    }

    /// Each read takes cache lines from the senders, which costs them more than a tiny task is
    /// worth. So a thread that found several letters gives the next some time to gather.
    fn read_mail(&self) {
        let (pool, due) = (self.pool(), &self.own().mail_due);
        if let Some(due) = due.take() {
            let mut spin = Spin::new(MOST_GATHER);
            while pool.inbox.is_empty() && sync::now() < due && spin.pause() {}
        }
        if let more @ 1.. = pool.host().read_mail(pool.place).saturating_sub(1) {
            let time = GATHER.saturating_mul(more.try_into().unwrap_or(u32::MAX));
            due.set(Some(sync::now() + time.min(MOST_GATHER)));
        }
    }

    /// Takes another thread's oldest task, and asks each thread that has shared none.
    pub(super) fn steal(&self, roster: &Roster, want: Want, silence: Silence) -> Option<Claim> {
        let thefts = &self.own().thefts;
        if thefts.get() == YIELD_PERIOD {
            thefts.set(0);
            sync::yield_now();
        }
        let start = self.own().last_victim.get().min(roster.len());
        let (victim, task) = (start..roster.len()).chain(0..start).find_map(|victim| {
            let seat = Some(&*roster[victim]).filter(|&seat| !ptr::eq(seat, &self.seat))?;
            Some((victim, self.rob(&seat.deque, want, silence)?))
        })?;
        self.own().last_victim.set(victim);
        thefts.set(thefts.get() + 1);
        Some(self.claim(task))
    }

    fn rob(&self, deque: &Deque, want: Want, silence: Silence) -> Option<Task> {
        let mut deque = match deque.status() {
            Status::Empty => return None,
            Status::Asked if silence == Silence::Respect => return None,
            // A thief that slept on the lock would have to be woken by the owner.
            _ if silence == Silence::Respect => deque.try_lock()?,
            Status::Private | Status::Asked if deque.seems_to_hide_tasks() => {
                self.pool().fence.seize([deque]).pop()?
            }
            Status::Asked => return None,
            Status::Stocked | Status::Private => deque.lock(),
        };
        deque.steal(|task| want.covers(task), self.arena())
    }

    /// Starts to poll for up to `patience`, and to listen for mail.
    pub(super) fn start_polling(&self, patience: Duration) -> (Spin, Listener<'_>) {
        let pool = self.pool();
        pool.host().listen(pool.place);
        let spin = Spin::new(if pool.is_polled() { POLL } else { patience });
        (spin, Listener(self))
    }
}

/// A thread's promise to read its place's mail, which spares the senders that work.
pub(super) struct Listener<'w>(&'w Worker);

impl Drop for Listener<'_> {
    fn drop(&mut self) {
        let pool = self.0.pool();
        pool.host().stop_listening(pool.place);
    }
}
