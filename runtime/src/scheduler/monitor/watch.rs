//! One look at one pool: every rule of the scheduler that involves time.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use super::blocked::History;
use crate::base::os::Probe;
use crate::base::unwind;
use crate::scheduler::pool::{Pool, State};
use crate::scheduler::tuning::{LOOKS_STALLED, looks_starved};
use crate::scheduler::worker::Seat;

/// What the monitor remembers of a pool from one look to the next.
#[derive(Default)]
pub(crate) struct Watch {
    /// By the member's `awake_since`, which no two threads or wakings share.
    threads: BTreeMap<u64, History>,
    starved: Streak,
    /// Whether the last look poked the running threads for the inbox's sake.
    has_poked: bool,
    stalled: Streak,
    has_warned: bool,
}

/// Counts looks for as long as some counter stands still.
#[derive(Default)]
struct Streak {
    seen: Option<u64>,
    looks: u32,
}

impl Streak {
    /// Returns whether the counter is there, and as it was.
    fn goes_on(&mut self, counter: Option<u64>) -> bool {
        let goes_on = mem::replace(&mut self.seen, counter) == counter && counter.is_some();
        if !goes_on {
            self.looks = 0;
        }
        goes_on
    }

    fn count(&mut self) -> u32 {
        self.looks = self.looks.saturating_add(1);
        self.looks
    }
}

/// A thread that is in the user's code, as far as its pool knows.
pub(super) struct Subject {
    pub(super) seat: Arc<Seat>,
    pub(super) probe: Option<Probe>,
    pub(super) is_stuck: bool,
    /// Whether it has yet to answer the last poke.
    pub(super) is_silent: bool,
    since: u64,
    awake_since: u64,
}

impl Watch {
    pub(crate) fn look(&mut self, pool: &Pool) {
        let crew = pool.crew();
        if !crew.needs_watching() {
            return self.forget();
        }
        let awake = (crew.members())
            .filter(|member| matches!(member.state(), State::Running | State::Stuck));
        let subjects = Vec::from_iter(awake.map(|member| Subject {
            seat: Arc::clone(&member.seat),
            probe: member.probe,
            is_stuck: member.state() == State::Stuck,
            is_silent: member.seat.is_poked(),
            since: member.since,
            awake_since: member.awake_since,
        }));
        let (refused, extra_turns) = (crew.refused, crew.extra_turns);
        let stalled = (crew.is_stalled() && crew.is_at_cap()).then_some(crew.changes);
        drop(crew);

        self.feed_inbox(pool, &subjects, extra_turns);
        if pool.config.detect_blocking {
            self.replace_blocked(pool, &subjects);
        }
        if refused {
            pool.update_and_notify(|crew| crew.refused = false);
        }
        self.report_stall(pool, stalled);
        pool.tidy();
    }

    pub(super) fn forget(&mut self) {
        *self = Self {
            has_warned: self.has_warned,
            ..Self::default()
        };
    }

    /// Frees the turns of blocked threads, and takes them back for those that have resumed.
    fn replace_blocked(&mut self, pool: &Pool, subjects: &[Subject]) {
        let mut earlier = mem::take(&mut self.threads);
        for subject in subjects {
            let Subject { seat, is_stuck, .. } = subject;
            let mut history = earlier.remove(&subject.awake_since).unwrap_or_default();
            if history.look(subject) == Some(!is_stuck) {
                pool.update_and_notify(|crew| {
                    // Unless the thread has reported a change of its own.
                    if crew
                        .get(seat.index)
                        .is_some_and(|member| member.since == subject.since)
                    {
                        crew.set(
                            seat.index,
                            if *is_stuck {
                                State::Running
                            } else {
                                State::Stuck
                            },
                        );
                        // A stuck thread that resumes finds this, and counts itself in again.
                        seat.poke();
                    }
                });
            }
            self.threads.insert(subject.awake_since, history);
        }
    }

    /// Adds a turn for an inbox that starves while threads go on spawning, as isolation keeps
    /// those from serving it. The extra turns end when it is empty.
    fn feed_inbox(&mut self, pool: &Pool, subjects: &[Subject], extra_turns: usize) {
        let has_poked = mem::take(&mut self.has_poked);
        let served = pool.has_shared_work().then(|| pool.inbox.served() as u64);
        if served.is_none() && extra_turns > 0 {
            pool.update_and_notify(|crew| crew.extra_turns = 0);
        }
        if !self.starved.goes_on(served) {
            return;
        }
        let running = || subjects.iter().filter(|subject| !subject.is_stuck);
        if has_poked
            && running().any(|subject| !subject.is_silent)
            && self.starved.count() >= looks_starved(extra_turns)
        {
            self.starved = Streak::default();
            return pool.update_and_notify(|crew| crew.extra_turns += 1);
        }
        running().for_each(|subject| subject.seat.poke());
        self.has_poked = true;
    }

    /// Tells the user, once, of a pool that stands still at its cap with tasks queued.
    fn report_stall(&mut self, pool: &Pool, changes: Option<u64>) {
        if self.stalled.goes_on(changes)
            && self.stalled.count() >= LOOKS_STALLED
            && !self.has_warned
            && pool.has_work()
        {
            self.has_warned = true;
            unwind::warn(format_args!(
                "all {} threads of {} are blocked, and its queued tasks cannot start until one \
                 resumes; if they wait for those tasks, raise `max_threads_per_place`",
                pool.config.max_threads, pool.place,
            ));
        }
    }
}
