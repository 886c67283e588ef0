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
        let (mut roster, mut laps) = (None, self.start_laps());
        self.lap(&mut laps);
        self.deque().share_all();
        // Ending a visit can run a destructor, which is no part of the code that waits.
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
                laps = self.start_laps();
                let next = || {
                    self.lap(&mut laps);
                    self.next_for(want, roster.as_ref(), Silence::Respect)
                };
                self.run_claims(claim, || true, next);
            } else if !count.is_zero() {
                self.park_for(root, count, want.is_some());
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
    fn park_for(&self, root: &Group, count: &Count, has_stack: bool) {
        // SAFETY: only this thread waits for the root, and its seat outlives the wait.
        unsafe { count.watch(&self.seat.unparker) };
        let wait = Wait {
            depth: root.depth(),
            want: Some(Want::Under(root.lane())),
            has_stack,
            is_for_one_task: false,
        };
        self.while_waiting(wait, || {
            while !count.is_zero() && self.pool().is_waiting(&self.seat) {
                self.park(None);
            }
        });
    }

    /// Calls `park` without a turn.
    pub(super) fn while_waiting(&self, wait: Wait, park: impl FnOnce()) {
        let pool = self.pool();
        // A thread beyond the cap waits deeper than the task that it was added for, even for a
        // future of an outer finish. Otherwise any number of that task's siblings could follow it.
        let depth = wait.depth.max(self.own().rescue_depth.get() + 1);
        self.step_aside(State::Waiting(Wait { depth, ..wait }));
        park();
        pool.resume(&self.seat);
        // A stalled pool wakes a waiter for this.
        pool.host().read_mail(pool.place);
    }
}
