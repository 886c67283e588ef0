//! Waiting for a finish. A waiter runs only tasks that the finish depends on.

use std::ptr;

use super::find::{Claim, Silence};
use super::{Roster, Worker};
use crate::scheduler::inbox::Want;
use crate::scheduler::pool::{State, Wait};
use crate::scheduler::task::{Count, Group};
use crate::scheduler::tuning::WAIT;

impl Worker {
    /// Shares all of this thread's tasks, and returns when `count`, which is one of `root`'s, is zero.
    #[cold]
    #[inline(never)]
    pub(crate) fn wait(&self, root: &Group, count: &Count) {
        let want = (!self.is_low_on_stack(&root)).then(|| Want::Under(root.lane()));
        // A finish that only waits for other places seldom has a task in the deques of this one.
        let may_steal = ptr::eq(count, &root.count);
        let mut roster = None;
        self.deque().share_all();
        // Reading mail can run a destructor, which must not push on top of a claim.
        let outer = self.own().current.replace(&self.own().ground);
        while !count.is_zero() {
            let found = want.and_then(|want| {
                let claim = self.reclaim(want).or_else(|| {
                    roster = may_steal.then(|| self.pool().roster());
                    self.poll(count, want, roster.as_ref())
                });
                claim.zip(Some(want))
            });
            if let Some((claim, want)) = found {
                let next = || self.next_for(want, roster.as_ref(), Silence::Respect);
                self.run_claims(claim, || true, next);
            } else if !count.is_zero() {
                self.park_for(root, count, want);
            }
        }
        self.own().current.set(outer);
    }

    fn next_for(&self, want: Want, roster: Option<&Roster>, silence: Silence) -> Option<Claim> {
        self.answer_poke();
        self.reclaim(want)
            .or_else(|| self.take_from_inbox(want))
            .or_else(|| self.steal(roster?, want, silence))
    }

    /// Looks for a task until `count` is zero or patience runs out.
    fn poll(&self, count: &Count, want: Want, roster: Option<&Roster>) -> Option<Claim> {
        let pool = self.pool();
        self.deque().seal();
        let (mut spin, _listener) = self.start_polling(WAIT);
        loop {
            pool.host().poll();
            if let Some(claim) = self.next_for(want, roster, Silence::after(&spin)) {
                return Some(claim);
            }
            // No chain leads through another process, so this finish may well depend on a task
            // that its waiter must leave to a stand-in.
            let is_in_the_way = pool.is_polled() && !pool.inbox.is_empty();
            if count.is_zero() || is_in_the_way || !spin.pause() {
                return None;
            }
        }
    }

    /// Lets another thread have this one's turn, and parks until `count` is zero or the pool has
    /// a task for it.
    fn park_for(&self, root: &Group, count: &Count, want: Option<Want>) {
        let pool = self.pool();
        // SAFETY: only this thread waits for the root, and its seat outlives the wait.
        unsafe { count.watch(&self.seat.unparker) };
        self.start_waiting(root.depth(), want, true);
        while !count.is_zero() && pool.is_waiting(&self.seat) {
            self.park(None);
        }
        pool.resume(&self.seat);
        // A stalled pool wakes a waiter for this.
        pool.host().read_mail(pool.place);
    }

    /// A thread beyond the cap waits deeper than the task that it was added for, even for a
    /// future of an outer finish. Otherwise any number of that task's siblings could follow it.
    pub(super) fn start_waiting(&self, depth: u32, want: Option<Want>, has_stack: bool) {
        self.step_aside(State::Waiting(Wait {
            depth: depth.max(self.own().rescue_depth.get() + 1),
            want,
            has_stack,
        }));
    }
}
