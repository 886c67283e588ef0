//! What a place does when blocking has filled its cap.
//!
//! A waiter looks only a little way for its tasks, and leaves the rest to a stand-in. Here there
//! can be none, and the blocked threads may well want a lock that the waiter holds. So the waiters
//! are roused to search in full. If that doesn't help and most threads wait, they are taken for a
//! cycle. Only then is the user told.

use std::time::{Duration, Instant};

use super::Pool;
use super::crew::{Crew, Member, Search};
use crate::unwind;

/// How long a place stands still at its cap before the user is told.
const PATIENCE: Duration = Duration::from_millis(500);
/// The time between two searches at a place that still moves, where they are seldom needed.
const SEARCH_PERIOD: Duration = Duration::from_millis(100);

/// What the monitor remembers of a place that may be choked.
#[derive(Default)]
pub(super) struct Choke {
    /// The crew's count of changes, and when it was first seen at that value.
    still_since: Option<(u64, Instant)>,
    next_search: Option<Instant>,
}

impl Choke {
    /// For how long the place has stood still, if it is time for a search.
    fn due(&mut self, changes: u64) -> Option<Duration> {
        let now = Instant::now();
        if let Some((seen, since)) = self.still_since
            && seen == changes
        {
            return Some(now - since);
        }
        self.still_since = Some((changes, now));
        self.next_search.get_or_insert(now + SEARCH_PERIOD);
        let passed = self.next_search.take_if(|time| *time <= now);
        passed.map(|_| Duration::ZERO)
    }
}

impl Pool {
    /// Follows a look that found the place choked.
    pub(super) fn relieve(&self, choke: &mut Choke) {
        self.update_and_notify(|crew| {
            let Some(stillness) = choke.due(crew.changes) else {
                return;
            };
            if crew.is_stalled()
                && !self.rouse_waiters(crew)
                && stillness >= PATIENCE
                && !crew.write_off_blocked()
            {
                self.warn_of_cap(crew);
            }
        });
    }

    /// Whether each queued task must reach `wake`, as there is no monitor to call `relieve`.
    pub(super) fn is_choked_unwatched(&self, crew: &Crew) -> bool {
        self.monitor.is_none() && crew.is_choked()
    }

    /// Rouses the waiters that may have a task here and not know it. Returns whether there was any.
    pub(super) fn rouse_waiters(&self, crew: &mut Crew) -> bool {
        if crew.refused {
            // They search by themselves then, and each refusal puts a task back.
            return false;
        }
        let mut waits = crew.members.iter().filter_map(Member::wait);
        if waits.all(|wait| wait.search == Search::Needless) || !self.has_work() {
            return false;
        }
        self.sweep();
        let (puts, has_mail) = (self.inbox.puts(), !self.mailbox.is_empty());
        crew.rouse(|wait| match wait.search {
            Search::Needless => false,
            Search::Partial => true,
            Search::Full(seen) => seen != puts || has_mail,
        })
    }

    /// Tells the user, once, that the cap is filled, if tasks are waiting.
    pub(super) fn warn_of_cap(&self, crew: &mut Crew) {
        if !crew.warned_of_cap && self.has_work() {
            crew.warned_of_cap = true;
            unwind::warn(format_args!(
                "all {} threads of {} are blocked, and its queued tasks cannot start until one \
                 resumes; if they wait for those tasks, raise `max_threads_per_place`",
                self.config.max_threads, self.place,
            ));
        }
    }
}
