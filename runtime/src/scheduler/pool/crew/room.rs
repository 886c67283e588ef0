//! Whether a pool has too few threads at work, or too many.

use super::{Crew, Party, State, Wait};
use crate::scheduler::inbox::Want;
use crate::scheduler::tuning::ACTIVE_PER_TURN;

impl Crew {
    /// Pool threads that are in use. This is what the cap limits.
    pub(crate) fn engaged(&self) -> usize {
        self.threads - self.idle.len() - self.starting
    }

    pub(crate) fn cap(&self) -> usize {
        self.cap
    }

    pub(crate) fn is_at_cap(&self) -> bool {
        self.engaged() >= self.cap
    }

    fn all_turns(&self) -> usize {
        self.turns + self.extra_turns
    }

    pub(crate) fn has_free_turn(&self) -> bool {
        self.running < self.all_turns()
    }

    /// The active threads beyond the allowance, if that is used up.
    fn excess(&self) -> Option<usize> {
        let allowance = ACTIVE_PER_TURN * self.turns + self.extra_turns;
        let excess = (self.running + self.stuck.len()).checked_sub(allowance);
        excess.filter(|_| !self.is_eager && !self.stuck.is_empty())
    }

    /// Whether a thread can be called only for a pass.
    pub(crate) fn is_held_back(&self) -> bool {
        self.excess().is_some()
    }

    /// Whether a thread that has been blocked should stop taking tasks.
    pub(crate) fn is_crowded(&self) -> bool {
        self.excess().is_some_and(|excess| excess > 0)
    }

    pub(crate) fn has_lasting_block(&self) -> bool {
        self.stuck.contains_key(&Party::Lasting)
    }

    /// Whether to start a thread that is needed, rather than wait for those that are starting.
    pub(crate) fn may_start(&self) -> bool {
        let is_short = self.running + self.starting < self.all_turns()
            && self.engaged() + self.starting < self.cap;
        !self.refused && (self.starting == 0 || is_short)
    }

    /// Whether to start a thread for a task that the cap or the allowance gives way to. Neither would
    /// then stop the threads that a blocked hook swallows.
    pub(crate) fn has_few_in_hook(&self) -> bool {
        self.in_hook < ACTIVE_PER_TURN * self.turns
    }

    /// Whether the cap and the system allow one more thread to work.
    pub(crate) fn has_thread(&self) -> bool {
        !self.is_at_cap() && (!self.refused || !self.idle.is_empty()) && !self.shut_down
    }

    fn can_call(&self) -> bool {
        self.has_thread()
            && (!self.idle.is_empty() || self.may_start())
            && (!self.is_held_back() || self.passes > 0)
    }

    /// Whether queued work should get another thread.
    pub(crate) fn has_room(&self) -> bool {
        self.has_free_turn() && self.can_call()
    }

    /// Whether a thread should stop taking tasks.
    pub(crate) fn has_surplus(&self) -> bool {
        self.running > self.all_turns() || self.engaged() > self.cap
    }

    /// Whether nothing runs, and no thread can be called.
    pub(crate) fn is_stalled(&self) -> bool {
        self.running == 0 && !self.can_call()
    }

    /// Whether some thread is running.
    pub(crate) fn is_busy(&self) -> bool {
        self.running > 0
    }

    /// Whether it is up to the waiters to get the pool moving.
    pub(crate) fn needs_waiters(&self) -> bool {
        self.is_stalled() && self.waiting > 0
    }

    /// Whether the monitor has anything to do here.
    pub(crate) fn needs_watching(&self) -> bool {
        !self.has_room() || self.refused || self.extra_turns > 0 || self.has_leftovers()
    }

    /// The seat of each waiting thread, with its wait.
    pub(crate) fn waits(&self) -> impl Iterator<Item = (usize, Wait)> {
        self.members
            .iter()
            .filter_map(|(&index, member)| match member.state {
                State::Waiting(wait) => Some((index, wait)),
                _ => None,
            })
    }

    /// The waiters that cannot run their tasks, and have no thread doing so. One is all that each gets.
    pub(crate) fn without_deputy(&self) -> impl Iterator<Item = (usize, Want)> {
        let unable = self.waits().filter(|(_, wait)| !wait.has_stack);
        (unable.filter_map(|(index, wait)| Some((index, wait.want?))))
            .filter(|claim| self.deputies.values().all(|served| served != claim))
    }

    /// The deepest wait of a pool thread, if most of those that are in use wait.
    pub(crate) fn depth_of_waits(&self) -> Option<u32> {
        let waits = self.waits().filter(|(index, _)| !self.members[index].guest);
        let (count, depth) = waits.fold((0, 0), |(count, depth), (_, wait)| {
            (count + 1, wait.depth.max(depth))
        });
        (2 * count > self.engaged()).then_some(depth)
    }

    /// The waits of pool threads, each as its member's `since`, if the pool is at its cap.
    pub(crate) fn waits_at_cap(&self) -> Vec<u64> {
        if !self.is_at_cap() {
            return Vec::new();
        }
        let waiters = self.waits().map(|(index, _)| &self.members[&index]);
        let pool_threads = waiters.filter(|member| !member.guest);
        pool_threads.map(|member| member.since).collect()
    }

    /// Whether one more thread may work, if waiters may push the pool `excess` past its cap.
    pub(crate) fn has_room_past_cap(&self, excess: usize) -> bool {
        self.has_free_turn()
            && self.engaged() < self.cap.saturating_add(excess)
            && self.depth_of_waits().is_some()
    }

    /// Makes room for one thread more than are in use now, whatever those go on to do.
    pub(crate) fn widen(&mut self) {
        self.turns = self.turns.max(self.engaged() + 1);
        self.cap = self.cap.max(self.turns);
    }
}
