//! Telling a thread that blocks without saying so from one that is busy.

use std::time::{Duration, Instant};

use super::watch::Subject;
use crate::base::os::Probe;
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
    Asleep(bool),
    /// The system doesn't tell.
    Hidden,
}

impl History {
    /// Whether the thread is blocked, or `None` while that is unclear.
    pub(super) fn look(&mut self, subject: &Subject) -> Option<bool> {
        let (suspect, needed) = match subject.probe.map(|probe| self.ask(probe, subject.is_stuck)) {
            Some(Sight::First) => return None,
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
