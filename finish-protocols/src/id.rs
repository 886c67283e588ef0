//! Names for places, finishes and records.

use std::fmt;
use std::num::NonZeroU64;

use crate::Protocol;

/// The index of a place.
pub type PlaceId = u32;

/// Names a finish at every place. No two finishes ever have the same one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct FinishId {
    // First, as it decides most comparisons.
    serial: u64,
    /// `4 * home + protocol + 1`. Packed, as two plain words travel in registers.
    origin: NonZeroU64,
}

impl FinishId {
    #[inline]
    pub(crate) fn new(serial: u64, home: PlaceId, protocol: Protocol) -> Self {
        let origin = NonZeroU64::MIN.saturating_add(u64::from(home) << 2 | protocol as u64);
        Self { serial, origin }
    }

    /// The place that opened the finish, and waits for its release.
    #[inline]
    pub fn home(self) -> PlaceId {
        ((self.origin.get() - 1) >> 2) as PlaceId
    }

    /// The protocol that the finish was opened with.
    #[inline]
    pub fn protocol(self) -> Protocol {
        match (self.origin.get() - 1) & 3 {
            0 => Protocol::Default,
            1 => Protocol::Spmd,
            2 => Protocol::Place0,
            _ => Protocol::Optimistic,
        }
    }
}

impl fmt::Debug for FinishId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}@p{}", self.protocol(), self.serial, self.home())
    }
}

/// Names, within one place, the record that a running task is counted on.
///
/// Under [`Protocol::Default`] and [`Protocol::Optimistic`], all of a finish's tasks at a place
/// share one, and at the home it is the body's. Under the other two, each arrival has its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordId {
    /// Zero for the body's record, and for a shared one.
    arrival: u64,
    finish: FinishId,
}

impl RecordId {
    /// The record of the body, or of all arrivals where they share one.
    #[inline]
    pub(crate) fn of(finish: FinishId) -> Self {
        Self { arrival: 0, finish }
    }

    /// The finish that the record's tasks belong to.
    #[inline]
    pub fn finish(self) -> FinishId {
        self.finish
    }

    /// Refuses an event on a record that has no such tasks.
    #[cold]
    #[track_caller]
    pub(crate) fn not_running(self, tasks: u64) -> ! {
        panic!("{self:?} does not have {tasks} running task(s) at this place")
    }
}

/// Gives each arrival a record of its own.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Arrivals(u64);

impl Arrivals {
    #[inline]
    pub(crate) fn next(&mut self, finish: FinishId) -> RecordId {
        self.0 += 1;
        RecordId {
            arrival: self.0,
            finish,
        }
    }
}
