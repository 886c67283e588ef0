//! Stand-ins for a pool that is held back: few enough to keep a slow resource calm, and yet without
//! end, in case the stuck threads are waiting for a queued task.

use crate::scheduler::pool::{Crew, Pool};
use crate::scheduler::tuning::{LOOKS_STILL, RATION_LASTING, RATION_MOVING, RATION_STILL};

#[derive(Default)]
pub(super) struct Ration {
    /// The looks in a row that have found the pool held back.
    held_back: u32,
    /// Those since the last pass, in a row or not.
    since_pass: u32,
}

impl Ration {
    /// Counts a look, and returns whether a pass is due.
    pub(super) fn is_due(&mut self, pool: &Pool, crew: &Crew) -> bool {
        if !crew.is_held_back() || !crew.has_thread() {
            self.held_back = 0;
            return false;
        }
        self.held_back = self.held_back.saturating_add(1);
        self.since_pass += 1;
        let period = match self.held_back.min(pool.monitor.looks_still()) {
            LOOKS_STILL.. => RATION_STILL,
            _ if crew.has_lasting_block() => RATION_LASTING,
            _ => RATION_MOVING,
        };
        let is_due = self.since_pass >= period;
        if is_due {
            self.since_pass = 0;
        }
        is_due
    }
}
