//! One look at one pool: every rule of the scheduler that involves time.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::blocked::History;
use super::ration::Ration;
use super::standstill::Standstill;
use super::subject::Subject;
use crate::base::unwind;
use crate::scheduler::pool::Pool;
use crate::scheduler::tuning::{LOOKS_STALLED, looks_starved};

/// What the monitor remembers of a pool from one look to the next.
#[derive(Default)]
pub(crate) struct Watch {
    /// By the member's `awake_since`, which no two threads or wakings share.
    threads: BTreeMap<u64, History>,
    ration: Ration,
    standstill: Standstill,
    starved: Streak,
    /// Whether the last look poked the running threads for the inbox's sake.
    has_poked: bool,
    stalled: Streak,
    pub(super) has_warned: bool,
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

impl Watch {
    pub(crate) fn look(&mut self, pool: &Pool) {
        let crew = pool.crew();
        // What a pool computes may be what another's stuck threads are waiting for.
        if !crew.needs_watching() && !crew.is_busy() {
            return self.forget();
        }
        let subjects = Vec::from_iter(crew.members().filter_map(Subject::of));
        let (refused, extra_turns) = (crew.refused, crew.extra_turns);
        let (is_held_back, is_pass_due) = (crew.is_held_back(), self.ration.is_due(pool, &crew));
        let stalled = (crew.is_stalled() && crew.is_at_cap()).then_some(crew.changes);
        let (waits, cap) = (crew.waits_at_cap(), crew.cap());
        drop(crew);

        self.feed_inbox(pool, &subjects, extra_turns);
        if pool.config.detect_blocking {
            self.replace_blocked(pool, &subjects);
        }
        if is_held_back {
            fill_limits(pool, &subjects);
        }
        if is_pass_due && pool.has_work() {
            pool.grant_pass();
        }
        if let excess @ 1.. = self.standstill.allowance(&waits, cap) {
            pool.pass_cap(excess);
        }
        if refused {
            pool.update_and_notify(|crew| crew.refused = false);
        }
        self.report_stall(pool, &subjects, stalled);
        pool.tidy();
    }

    pub(super) fn forget(&mut self) {
        *self = Self {
            has_warned: self.has_warned,
            ..Self::default()
        };
    }

    fn replace_blocked(&mut self, pool: &Pool, subjects: &[Subject]) {
        let mut earlier = mem::take(&mut self.threads);
        for subject in subjects {
            let mut history = earlier.remove(&subject.awake_since).unwrap_or_default();
            if let Some(is_blocked) = history.look(subject, &pool.monitor) {
                subject.judge(pool, is_blocked);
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
        let running = || subjects.iter().filter(|subject| subject.is_running());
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
    fn report_stall(&mut self, pool: &Pool, subjects: &[Subject], changes: Option<u64>) {
        // Under a limit, a thread goes from task to task without a word to its pool.
        let stands_still = |subject: &Subject| subject.seat.looks_blocked() >= LOOKS_STALLED;
        if self.stalled.goes_on(changes)
            && self.stalled.count() >= LOOKS_STALLED
            && !self.has_warned
            && subjects.iter().all(stands_still)
            && pool.has_work()
        {
            self.has_warned = true;
            let threads = pool.crew().engaged();
            unwind::warn(format_args!(
                "all {} threads of {} are blocked, and hold up its queued tasks; if they wait for \
                 those tasks, raise `max_threads_per_place`",
                threads, pool.place,
            ));
        }
    }
}

/// Stands in for the threads that are stuck under a limit, with that limit's own tasks. A thread that
/// took any other would undo the allowance.
fn fill_limits(pool: &Pool, subjects: &[Subject]) {
    let stuck = subjects.iter().filter(|subject| subject.is_stuck());
    for lane in BTreeSet::from_iter(stuck.filter_map(|subject| subject.limit)) {
        pool.call_for(lane);
    }
}
