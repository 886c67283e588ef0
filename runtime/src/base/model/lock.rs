//! A lock that is never poisoned.
//!
//! An engine's own lock is poisoned if it is released while any of the model's threads unwinds, as std
//! takes them all for one.

use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::lock_api::{GuardNoSend, RawMutex};

use super::engine::Latch;
use super::sleep::{self, Until};

pub(crate) struct RawLock {
    /// std's, so it is the latch that the engine sees.
    is_held: AtomicBool,
    latch: OnceLock<Latch>,
}

impl RawLock {
    fn latch(&self) -> &Latch {
        self.latch.get_or_init(Latch::default)
    }

    fn unlocked(&self) -> Until {
        Until::Unlocked(ptr::from_ref(self).addr())
    }
}

// SAFETY: only the swap that finds `is_held` false takes the lock, and only `unlock` clears it.
unsafe impl RawMutex for RawLock {
    const INIT: Self = Self {
        is_held: AtomicBool::new(false),
        latch: OnceLock::new(),
    };

    type GuardMarker = GuardNoSend;

    fn lock(&self) {
        while !self.try_lock() {
            sleep::sleep(self.unlocked());
        }
    }

    fn try_lock(&self) -> bool {
        self.latch().acquire();
        // Ordering: pairs with the store in `unlock`.
        !self.is_held.swap(true, Acquire)
    }

    unsafe fn unlock(&self) {
        let unlocked = self.unlocked();
        self.latch().release();
        // Ordering: pairs with the swap in `try_lock`.
        self.is_held.store(false, Release);
        sleep::wake(|_, until| until == unlocked);
    }
}
