//! When to save. Times are counted from the start of the run.

use std::time::Duration;

/// Saving may take one part in this many of a run: 2.5%, so that it stays under 5% if a save takes
/// twice as long as was expected.
const PARTS: u32 = 40;

/// The least time between saves. Less work than this is not worth a write to the disk.
const MIN_INTERVAL: Duration = Duration::from_millis(200);

/// What the first save is expected to manage, with its encoding and its `fsync`.
const BYTES_PER_SECOND: f64 = 200e6;

pub(super) struct Schedule {
    /// The steps between saves, unless they go by time.
    every: Option<u64>,
    /// The step count at the last save, and the time when that ended.
    last: (u64, Duration),
    /// What the next save is expected to take, once there is anything to go by.
    cost: Option<Duration>,
}

impl Schedule {
    pub(super) fn new(every: Option<u64>) -> Self {
        Self {
            every,
            last: (0, Duration::ZERO),
            cost: None,
        }
    }

    /// Whether to save now, if saving has `spent` this much so far.
    pub(super) fn is_due(&self, steps: u64, now: Duration, spent: Duration) -> bool {
        let (last_steps, last_time) = self.last;
        let can_afford = now / PARTS >= spent + self.cost.unwrap_or_default();
        match self.every {
            _ if steps <= last_steps => false,
            Some(every) => steps - last_steps >= every,
            None => now >= last_time + MIN_INTERVAL && can_afford,
        }
    }

    /// Whether it goes by time, and has no idea yet of what a save takes.
    pub(super) fn needs_estimate(&self) -> bool {
        self.every.is_none() && self.cost.is_none()
    }

    pub(super) fn estimate(&mut self, bytes: f64) {
        self.cost = Some(Duration::from_secs_f64(bytes / BYTES_PER_SECOND));
    }

    pub(super) fn note_resumed(&mut self, steps: u64) {
        self.last.0 = steps;
    }

    pub(super) fn note_saved(&mut self, steps: u64, start: Duration, end: Duration) {
        (self.last, self.cost) = ((steps, end), Some(end - start));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn saving_keeps_to_its_share_at_every_moment_and_uses_it() {
        for cost in [10, 300, 5000].map(Duration::from_millis) {
            let mut schedule = Schedule::new(None);
            schedule.estimate(cost.as_secs_f64() * BYTES_PER_SECOND);
            let (mut now, mut spent) = (Duration::ZERO, Duration::ZERO);
            for steps in 1..100_000 {
                now += Duration::from_millis(50);
                if schedule.is_due(steps, now, spent) {
                    schedule.note_saved(steps, now, now + cost);
                    (now, spent) = (now + cost, spent + cost);
                }
                assert!(spent <= now / PARTS);
            }
            assert!(spent > now / (PARTS + 5));
        }
    }

    #[test]
    fn even_a_free_save_waits_for_the_least_interval() {
        let is_due = |now| Schedule::new(None).is_due(1, now, Duration::ZERO);
        assert_eq!([MIN_INTERVAL / 2, MIN_INTERVAL].map(is_due), [false, true]);
    }
}
