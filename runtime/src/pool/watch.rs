//! Finding the threads of a place that block without saying so.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::crew::{Crew, State};
use super::{Pool, Seat};
use crate::os::Probe;
use crate::unwind;

/// A thread that used less than this part of the time between two looks may be blocked.
const BUSY_SHARE: u32 = 4;
/// How many looks in a row must find a thread asleep. One could be a passing lock.
const LOOKS_ASLEEP: u32 = 2;
/// With no probe: how many looks a thread may let pass without a sign of life.
const LOOKS_SILENT: u32 = 12;
/// How long a place stands still at its cap before the user is told.
const CHOKE_PATIENCE: Duration = Duration::from_millis(500);

/// What the monitor remembers of a place from one look to the next.
#[derive(Default)]
pub(crate) struct Watch {
    /// By seat index.
    threads: Vec<History>,
    /// The crew's count of changes, and when it was first seen at that value.
    still_since: Option<(u64, Instant)>,
}

#[derive(Default)]
struct History {
    /// The member's `awake_since`. A thread that has parked, or is new to the seat, starts afresh.
    awake_since: u64,
    /// The thread's CPU time at the last look, and when that was.
    sample: Option<(Duration, Instant)>,
    /// Looks in a row that found the thread asleep, or silent.
    strikes: u32,
}

impl History {
    /// Whether the thread is blocked, or `None` while that is unclear.
    fn look(&mut self, seat: &Seat, probe: Option<Probe>, stuck: bool) -> Option<bool> {
        let (suspect, needed) = match probe.map(|probe| self.ask(probe, stuck)) {
            Some(Sight::First) => return None,
            Some(Sight::Asleep(asleep)) => (asleep, LOOKS_ASLEEP),
            // The portable test, which takes a long task that spawns nothing for a blocked one.
            Some(Sight::Hidden) | None => (seat.poked.swap(true, Relaxed), LOOKS_SILENT),
        };
        self.strikes = if suspect {
            self.strikes.saturating_add(1)
        } else {
            0
        };
        (!suspect || self.strikes >= needed).then_some(suspect)
    }

    fn ask(&mut self, probe: Probe, stuck: bool) -> Sight {
        let Some(cpu) = probe.cpu_time() else {
            return Sight::Hidden;
        };
        let now = Instant::now();
        let Some((last_cpu, then)) = self.sample.replace((cpu, now)) else {
            self.strikes = 0;
            return Sight::First;
        };
        let used = cpu.saturating_sub(last_cpu);
        if used * BUSY_SHARE > now - then {
            Sight::Asleep(false)
        } else if stuck && used.is_zero() {
            // Spares the read below for the many threads that stay blocked.
            Sight::Asleep(true)
        } else {
            probe.is_asleep().map_or(Sight::Hidden, Sight::Asleep)
        }
    }
}

enum Sight {
    /// There is no earlier sample of this thread to compare with.
    First,
    Asleep(bool),
    /// The system doesn't tell.
    Hidden,
}

impl Pool {
    pub(crate) fn needs_watching(&self) -> bool {
        self.crew.lock().needs_watching()
    }

    pub(super) fn awaits_futures(&self) -> bool {
        self.crew.lock().awaiting > 0
    }

    /// Frees the turns of blocked threads, and takes them back for those that have resumed.
    ///
    /// `has_futures` tells whether any place awaits one, which can keep this one jammed for good.
    pub(crate) fn inspect(&self, watch: &mut Watch, has_futures: bool) {
        let mut crew = self.crew.lock();
        let may_be_choked = crew.is_choked() || (has_futures && crew.is_stalled());
        if !crew.is_closed() && !may_be_choked {
            *watch = Watch::default();
            return;
        }
        watch
            .threads
            .resize_with(crew.members.len(), History::default);
        let mut subjects = Vec::new();
        for (member, history) in crew.members.iter().zip(&mut watch.threads) {
            let awake_since = member.awake_since;
            if history.awake_since != awake_since {
                *history = History {
                    awake_since,
                    ..History::default()
                };
            }
            if let state @ (State::Running | State::Stuck) = member.state() {
                subjects.push((member.seat.clone(), member.probe, state, member.since));
            }
        }
        if watch
            .still_since
            .is_none_or(|(changes, _)| changes != crew.changes)
        {
            watch.still_since = Some((crew.changes, Instant::now()));
        }
        if may_be_choked
            && watch
                .still_since
                .is_some_and(|(_, since)| since.elapsed() >= CHOKE_PATIENCE)
        {
            self.warn_of_cap(&mut crew);
        }
        let refused = crew.refused;
        drop(crew);

        for (seat, probe, state, since) in subjects {
            let stuck = state == State::Stuck;
            if watch.threads[seat.index].look(&seat, probe, stuck) == Some(!stuck) {
                self.set_stuck(&seat, since, !stuck);
            }
        }
        if refused {
            self.retry();
        }
    }

    /// Acts on a look, unless the thread has reported a change of its own `since`.
    fn set_stuck(&self, seat: &Seat, since: u64, stuck: bool) {
        if stuck {
            // The thread cannot give its batch back, and a busy stand-in never steals.
            self.sweep_seat(seat);
        }
        self.update_and_notify(|crew| {
            if crew.members[seat.index].since == since {
                crew.set(
                    seat.index,
                    if stuck { State::Stuck } else { State::Running },
                );
                // A stuck thread that resumes finds this, and counts itself in again.
                seat.poked.store(stuck, Relaxed);
            }
        });
    }

    /// Whether the next queued task must reach `wake`, as there is no monitor to give the warning.
    pub(super) fn awaits_cap_warning(&self, crew: &Crew) -> bool {
        self.monitor.is_none() && crew.is_choked() && !crew.warned_of_cap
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
