//! What a thread tells the monitor: that it is alive, and that a task in which it blocked has ended.
//!
//! Both follow a poke, so a thread that doesn't block pays for neither.

use super::Worker;

/// Times the pieces of work that a thread does one after another, in pauses rather than seconds.
pub(crate) struct Laps {
    pauses: u32,
}

impl Worker {
    /// Follows a push that tripped.
    #[cold]
    pub(super) fn attended_push(&self) {
        self.answer_poke();
        self.pool().notify();
    }

    /// Follows a pop that tripped, and so the end of whatever the thread did before.
    #[cold]
    pub(super) fn attended_pop(&self) {
        self.lap(&mut self.start_laps());
        self.attended_push();
    }

    /// Shows the monitor a sign of life, if it has asked for one. For a spawn that is no push.
    #[inline]
    pub(crate) fn answer_poke(&self) {
        if self.seat.is_poked() && self.has_turn() {
            self.end_pause();
        }
    }

    pub(super) fn end_pause(&self) {
        let pauses = &self.own().pauses;
        pauses.set(pauses.get().wrapping_add(1));
        self.pool().resume(&self.seat);
    }

    #[inline]
    pub(crate) fn start_laps(&self) -> Laps {
        Laps {
            pauses: self.own().pauses.get(),
        }
    }

    /// Whether the thread has blocked in this lap, or has otherwise drawn the monitor's eye.
    #[inline]
    pub(super) fn has_paused(&self, laps: &Laps) -> bool {
        self.seat.is_poked() || laps.pauses != self.own().pauses.get()
    }

    /// Ends a task or a stride of a loop, and returns whether the thread paused in it.
    #[inline]
    pub(crate) fn lap(&self, laps: &mut Laps) -> bool {
        let has_paused = self.has_paused(laps);
        if has_paused {
            *laps = self.start_laps();
            self.seat.clear_looks_blocked();
            self.pool().monitor.note_progress();
        }
        has_paused
    }
}
