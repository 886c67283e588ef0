//! The counter that a wait ends on.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::sync::AtomicU64;

/// Counts units that threads hold. Whoever holds one may use the count, and what contains it.
pub(crate) struct Count(AtomicU64);

impl Count {
    #[inline]
    pub(crate) fn new(units: u64) -> Self {
        Self(AtomicU64::new(units))
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        // Ordering: pairs with `sub`, so the reader sees the work of the units that are gone.
        self.0.load(Acquire)
    }

    /// Takes more units. Nobody can be about to act on a zero: the caller holds a unit of this
    /// count, or of one that the waiter awaits first.
    pub(crate) fn add(&self, units: u64) {
        // Ordering: needs none, as for a reference count. A unit reaches another thread
        // through a queue, which orders this before that thread's `sub`.
        self.0.fetch_add(units, Relaxed);
    }

    /// Takes one unit, unless the count has reached zero.
    pub(crate) fn try_add(&self) -> bool {
        // Ordering: as in `add`.
        self.0
            .fetch_update(Relaxed, Relaxed, |units| (units != 0).then_some(units + 1))
            .is_ok()
    }

    /// Gives units up, and returns whether they were the last.
    ///
    /// # Safety
    ///
    /// The caller holds that many. The count may be freed before this returns, so it is
    /// not taken by reference.
    pub(crate) unsafe fn sub(this: *const Self, units: u64) -> bool {
        // SAFETY: the caller's units keep the count alive until the subtraction.
        let count = unsafe { &(*this).0 };
        // Ordering: releases this thread's work to `get` and to the last `sub`, which acquires it.
        count.fetch_sub(units, AcqRel) == units
    }
}
