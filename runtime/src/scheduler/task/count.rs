//! The counter that a wait ends on.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::base::sync::{AtomicU64, Cell, Unparker};

/// In the state: `waiter` is set.
const WATCHED: u64 = 1;
/// In the state: `flag` has been called.
const FLAGGED: u64 = 2;
/// In the state: what the units are counted in.
const UNIT: u64 = 4;

/// Counts units that threads hold. Whoever holds one may use the count, and what contains it.
#[repr(C)]
pub(crate) struct Count {
    state: AtomicU64,
    /// Whom the last unit wakes. Written once, by a thread that is about to park.
    waiter: Cell<MaybeUninit<*const Unparker>>,
}

// SAFETY: the unparker is `Sync`, and so is its cell, which is only read once `WATCHED` is set.
unsafe impl Sync for Count {}
// SAFETY: as above.
unsafe impl Send for Count {}

impl Count {
    #[inline]
    pub(crate) fn new(units: u64) -> Self {
        Self {
            state: AtomicU64::new(units * UNIT),
            waiter: Cell::new(MaybeUninit::uninit()),
        }
    }

    #[inline]
    pub(crate) fn is_zero(&self) -> bool {
        // Ordering: pairs with `sub`, so the reader sees the work of the units that are gone.
        self.state.load(Acquire) < UNIT
    }

    /// Whether the count is zero, and has never been flagged or watched.
    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        // Ordering: as in `is_zero`.
        self.state.load(Acquire) == 0
    }

    /// Keeps the count from being blank. The caller is as for `add`.
    pub(crate) fn flag(&self) {
        // Ordering: as in `add`.
        self.state.fetch_or(FLAGGED, Relaxed);
    }

    /// Takes more units. Nobody can be about to act on a zero: the caller, or a thread that must
    /// hear from it first, runs code that the waiter awaits.
    pub(crate) fn add(&self, units: u64) {
        // Ordering: needs none, as for a reference count. Whoever next acts on the count hears of
        // these units through a lock, or through the store of `head` in `Locked::share`.
        self.state.fetch_add(units * UNIT, Relaxed);
    }

    /// Takes one unit, unless the count has reached zero.
    pub(crate) fn try_add(&self) -> bool {
        let add = |state| (state >= UNIT).then_some(state + UNIT);
        // Ordering: as in `add`.
        self.state.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    /// Has the last unit unpark `waiter`. The caller looks at the count again before it parks.
    ///
    /// # Safety
    ///
    /// `waiter` stays alive until the count is zero, and the same thread passes it in every call.
    pub(crate) unsafe fn watch(&self, waiter: &Unparker) {
        if self.state.load(Relaxed) & WATCHED == 0 {
            self.waiter.set(MaybeUninit::new(waiter));
            // Ordering: releases `waiter` to the loads in `sub`.
            self.state.fetch_or(WATCHED, Release);
        }
    }

    /// Gives units up, and returns whether they were the last.
    ///
    /// # Safety
    ///
    /// The caller holds that many. The count may be freed before this returns, so it is
    /// not taken by reference.
    pub(crate) unsafe fn sub(this: *const Self, units: u64) -> bool {
        // SAFETY: the caller's units keep the count alive until the exchange succeeds.
        let Self { state, waiter } = unsafe { &*this };
        // Ordering: pairs with `watch`, as does that of a failed exchange.
        let mut old = state.load(Acquire);
        loop {
            let new = old - units * UNIT;
            let waiter = (new & !FLAGGED == WATCHED).then(|| {
                // SAFETY: the state says that the pointer is set.
                let waiter = unsafe { waiter.get().assume_init() };
                // SAFETY: the count is not yet zero.
                unsafe { &*waiter }.clone()
            });
            // Ordering: releases this thread's work to `is_zero` and to the last `sub`.
            match state.compare_exchange(old, new, AcqRel, Acquire) {
                Ok(_) => {
                    waiter.inspect(Unparker::unpark);
                    return new < UNIT;
                }
                Err(changed) => old = changed,
            }
        }
    }
}
