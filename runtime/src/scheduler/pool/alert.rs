//! When tasks are dropped rather than run: cancellation and death.

use std::sync::atomic::Ordering::Relaxed;

use super::Pool;
use crate::base::error::Failures;
use crate::scheduler::task::{Fate, Group, Kind};

/// Keeps a clean-up open.
pub(crate) struct CleanUp<'p>(&'p Pool);

impl Pool {
    /// Makes this pool check each task before it runs it, until `end_alert`.
    pub(crate) fn alert(&self) {
        self.alerts.fetch_add(1, Relaxed);
    }

    fn end_alert(&self) {
        self.alerts.fetch_sub(1, Relaxed);
    }

    #[inline]
    pub(crate) fn is_alert(&self) -> bool {
        self.alerts.load(Relaxed) != 0
    }

    #[inline]
    pub(crate) fn is_dead(&self) -> bool {
        self.dead.load(Relaxed)
    }

    /// Has a pool that is on alert drop its tasks unrun. Returns whether it was alive.
    pub(crate) fn mark_dead(&self) -> bool {
        !self.dead.swap(true, Relaxed)
    }

    /// Follows `mark_dead`: lets go of the queued tasks, however long the running ones take.
    pub(crate) fn clear_out(&self) {
        self.update_and_notify(|crew| {
            // A `join` takes its private task back without a look at the pool.
            (crew.members()).for_each(|member| member.seat.deque.lock().make_public());
            crew.widen();
        });
    }

    /// Whether a task of `group` is to run now.
    #[inline]
    pub(crate) fn fate(&self, group: &Group) -> Fate {
        match self.is_alert() {
            true => self.fate_on_alert(group),
            false => Fate::Run,
        }
    }

    #[cold]
    fn fate_on_alert(&self, group: &Group) -> Fate {
        let is_doomed = || self.is_dead() && !self.is_cleaning_up(group);
        match group.kind == Kind::Lost || group.is_cancelled() || is_doomed() {
            true => Fate::Discard,
            false => Fate::Run,
        }
    }

    /// Comes before the first task of a finish whose rules call it a clean-up.
    pub(crate) fn open_clean_up(&self) -> CleanUp<'_> {
        self.clean_ups.fetch_add(1, Relaxed);
        CleanUp(self)
    }

    /// Whether `group` is under a clean-up of this place.
    pub(crate) fn is_cleaning_up(&self, group: &Group) -> bool {
        let mut at_this_place = group.chain().take_while(|group| !group.is_visit());
        self.clean_ups.load(Relaxed) > 0 && at_this_place.any(Group::is_clean_up)
    }

    /// Records failures of `group`'s tasks.
    #[cold]
    pub(crate) fn fail(&self, group: &Group, failures: Failures) {
        group.record(failures);
        self.cancel_if_fails_fast(group);
    }

    /// Follows whatever will make `group`'s finish fail.
    pub(crate) fn cancel_if_fails_fast(&self, group: &Group) {
        if group.fails_fast() {
            self.cancel(group);
        }
    }

    /// Cancels `group`'s finish. Its root calls `end_cancellation` once all its tasks have ended.
    pub(crate) fn cancel(&self, group: &Group) {
        if self.cancel_here(group) {
            self.host().cancelled(group);
        }
    }

    /// Like `cancel`, but doesn't tell the host. Returns whether the cancellation is news.
    pub(crate) fn cancel_here(&self, group: &Group) -> bool {
        if group.is_cancelled() {
            return false;
        }
        // The alert comes first, so that it is up for anyone who sees the finish cancelled.
        self.host().pools().for_each(Pool::alert);
        if !group.cancel() {
            self.end_cancellation();
            return false;
        }
        self.lift_limit(group);
        true
    }

    pub(crate) fn end_cancellation(&self) {
        self.host().pools().for_each(Pool::end_alert);
    }
}

impl Drop for CleanUp<'_> {
    fn drop(&mut self) {
        self.0.clean_ups.fetch_sub(1, Relaxed);
    }
}
