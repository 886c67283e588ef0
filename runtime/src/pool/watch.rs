//! Finding the threads of a place that block without saying so.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::choke::Choke;
use super::crew::State;
use super::{Pool, Seat};
use crate::os::Probe;

/// A thread that used less than this part of the time between two looks may be blocked.
const BUSY_SHARE: u32 = 4;
/// How many looks in a row must find a thread asleep. One could be a passing lock.
const LOOKS_ASLEEP: u32 = 2;
/// With no probe: how many looks a thread may let pass without a sign of life.
const LOOKS_SILENT: u32 = 12;
/// One more than the looks for which a thread may keep a batch.
const BATCH_LOOKS: usize = 4;

/// What the monitor remembers of a place from one look to the next.
#[derive(Default)]
pub(crate) struct Watch {
    /// By seat index.
    threads: Vec<History>,
    choke: Choke,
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
        let crew = self.crew.lock();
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
        let refused = crew.refused;
        drop(crew);

        for (seat, probe, state, since) in subjects {
            self.recall_if_stale(&seat);
            let stuck = state == State::Stuck;
            if watch.threads[seat.index].look(&seat, probe, stuck) == Some(!stuck) {
                self.set_stuck(&seat, since, !stuck);
            }
        }
        if may_be_choked {
            self.relieve(&mut watch.choke);
        }
        if refused {
            self.retry();
        }
    }

    /// Acts on a look, unless the thread has reported a change of its own `since`.
    fn set_stuck(&self, seat: &Seat, since: u64, stuck: bool) {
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

    /// Takes a batch back from a thread that is too busy with one task, or blocked, to return it.
    fn recall_if_stale(&self, seat: &Seat) {
        let older = |age| (age != 0).then_some((age + 1) % BATCH_LOOKS);
        if seat.batch_age.fetch_update(Relaxed, Relaxed, older) == Ok(BATCH_LOOKS - 1) {
            let mut tasks = Vec::from_iter(seat.steal_all());
            tasks.reverse();
            self.inbox.give_back(tasks);
            self.notify_if_work();
        }
    }
}
