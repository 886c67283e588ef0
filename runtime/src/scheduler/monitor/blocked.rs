//! Telling a thread that blocks without saying so from one that is busy.

use std::time::{Duration, Instant};

use super::subject::Subject;
use crate::base::os::Probe;
use crate::base::sync;
use crate::scheduler::Monitor;
use crate::scheduler::tuning::{BUSY_SHARE, LOOKS_ASLEEP, LOOKS_SILENT};

/// What the monitor remembers of a thread, since that last parked or took its seat.
#[derive(Default)]
pub(super) struct History {
    /// The thread's CPU time at the last look, and when that was.
    sample: Option<(Duration, Instant)>,
    /// Looks in a row that found the thread asleep, or silent.
    strikes: u32,
}

enum Sight {
    /// There is no earlier sample of this thread to compare with.
    First,
    Computing,
    Asleep(bool),
    /// The system doesn't tell.
    Hidden,
}

impl History {
    /// Whether the thread is blocked, or `None` while that is unclear.
    pub(super) fn look(&mut self, subject: &Subject, monitor: &Monitor) -> Option<bool> {
        let (suspect, needed) = match subject.probe.map(|probe| self.ask(probe, subject)) {
            Some(Sight::First) => return None,
            Some(Sight::Computing) => {
                monitor.note_progress();
                (false, LOOKS_ASLEEP)
            }
            // A limit makes a needless stand-in harmless.
            Some(Sight::Asleep(asleep)) if subject.limit.is_some() => (asleep, 1),
            Some(Sight::Asleep(asleep)) => (asleep, LOOKS_ASLEEP),
            // The portable test, which takes a long task that spawns nothing for a blocked one.
            Some(Sight::Hidden) | None => {
                subject.seat.poke();
                (subject.is_silent, LOOKS_SILENT)
            }
        };
        self.strikes = if suspect {
            self.strikes.saturating_add(1)
        } else {
            0
        };
        (!suspect || self.strikes >= needed).then_some(suspect)
    }

    fn ask(&mut self, probe: Probe, subject: &Subject) -> Sight {
        let Some(cpu) = probe.cpu_time() else {
            return Sight::Hidden;
        };
        let now = sync::now();
        let glance = || probe.is_asleep().map_or(Sight::Hidden, Sight::Asleep);
        let Some((last_cpu, then)) = self.sample.replace((cpu, now)) else {
            self.strikes = 0;
            return subject.limit.map_or(Sight::First, |_| glance());
        };
        let used = cpu.saturating_sub(last_cpu);
        if used * BUSY_SHARE > now - then {
            Sight::Computing
        } else if subject.is_stuck() && used.is_zero() {
            // Spares the read below for the many threads that stay blocked.
            Sight::Asleep(true)
        } else {
            glance()
        }
    }
}
