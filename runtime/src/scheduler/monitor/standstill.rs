//! Stand-ins for a pool whose cap is taken up by lasting waits. What those wait for, at another
//! place, may in turn be waiting for a task that is queued here.
//!
//! They come at the rate of a pool that is held back, but are counted from the last time that such a
//! wait ended. So slow waits keep the pool near its cap, however many follow each other.

use std::collections::BTreeMap;
use std::mem;

use crate::scheduler::tuning::{LOOKS_LASTING, RATION_STILL};

#[derive(Default)]
pub(super) struct Standstill {
    /// How many looks have seen each wait, by the member's `since`.
    waits: BTreeMap<u64, u32>,
    /// The looks in a row that found most of the cap in lasting waits, none of which had ended.
    looks: u32,
}

impl Standstill {
    /// Counts a look that found these waits, and returns by how many threads `cap` may be passed.
    pub(super) fn allowance(&mut self, waits: &[u64], cap: usize) -> usize {
        let mut ended = mem::take(&mut self.waits);
        for &wait in waits {
            let looks = ended.remove(&wait).unwrap_or(0);
            self.waits.insert(wait, looks.saturating_add(1));
        }
        let is_still = lasting(&ended) == 0 && 2 * lasting(&self.waits) > cap;
        self.looks = if is_still {
            self.looks.saturating_add(1)
        } else {
            0
        };
        (self.looks / RATION_STILL) as usize
    }
}

fn lasting(waits: &BTreeMap<u64, u32>) -> usize {
    let has_lasted = |&&looks: &&u32| looks > LOOKS_LASTING;
    waits.values().filter(has_lasted).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    const CAP: usize = 4;
    const LOOKS: u32 = 10 * LOOKS_LASTING;

    /// The largest allowance of a pool in which each look finds these waits.
    fn peak<const N: usize>(waits: impl Fn(u64) -> [u64; N]) -> u32 {
        let mut standstill = Standstill::default();
        let allowances = (0..LOOKS).map(|look| standstill.allowance(&waits(look.into()), CAP));
        allowances.max().unwrap() as u32
    }

    #[test]
    fn waits_that_never_end_get_threads_without_end_even_beside_brief_ones() {
        let due = (LOOKS - LOOKS_LASTING) / RATION_STILL;
        assert_eq!(peak(|_| [0, 1, 2, 3]), due);
        assert_eq!(peak(|look| [0, 1, 2, 3 + look]), due);
    }

    #[test]
    fn brief_waits_and_a_minority_of_lasting_ones_get_none() {
        let batch = |look| look / u64::from(LOOKS_LASTING);
        assert_eq!(peak(|look| [0, 1, 2, 3].map(|n| 4 * batch(look) + n)), 0);
        assert_eq!(peak(|look| [0, 1, 2 + 2 * look, 3 + 2 * look]), 0);
    }

    #[test]
    fn the_threads_for_slow_waits_do_not_add_up() {
        let gap = LOOKS_LASTING / 2;
        let oldest = |look| look / u64::from(gap);
        let peak = peak(|look| [0, 1, 2, 3, 4].map(|n| oldest(look) + n));
        assert_eq!(peak, (gap - 1) / RATION_STILL);
    }
}
