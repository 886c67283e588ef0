//! The items of the runtime's `sync` module, on loom.

mod atomic;
pub(crate) mod sleep;
mod thread;

use std::sync::atomic::Ordering;
use std::time::Duration;

pub(crate) use loom::cell::Cell;
pub(crate) use loom::sync::MutexGuard;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
pub(crate) use loom::thread::{JoinHandle, yield_now};
pub(crate) use loom::thread_local as plain_thread_local;

pub(crate) use atomic::{AtomicPtr, AtomicU64};
pub(crate) use thread::{Parker, Unparker, has_ended, is_current, join, refuse_threads, spawn};

/// A full fence where another thread can make it one, and otherwise nothing.
pub(crate) fn compiler_fence(order: Ordering) {
    if super::os::allow_process_fence() {
        fence(order);
    }
}

/// # Safety
///
/// As for the real one, and loom checks that.
pub(crate) unsafe fn load_own(atomic: &AtomicU64) -> u64 {
    // SAFETY: promised by the caller.
    unsafe { atomic.unsync_load() }
}

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner().unwrap()
    }
}

/// loom cannot see into parking_lot's. Unlike that, this one is poisoned by a panic.
pub(crate) type UserMutex<T> = Mutex<T>;
pub(crate) type UserGuard<'m, T> = MutexGuard<'m, T>;

/// Gives up after one round. A round that finds nothing changes nothing, and loom puts the one
/// round at every moment where a later one could have been.
pub(crate) struct Spin;

impl Spin {
    pub(crate) fn new(_patience: Duration) -> Self {
        Self
    }

    /// So the one round is one that takes tasks by force.
    pub(crate) fn has_yielded(&self) -> bool {
        true
    }

    pub(crate) fn pause(&mut self) -> bool {
        false
    }
}
