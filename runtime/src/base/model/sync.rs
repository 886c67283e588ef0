//! The items of the real `sync` module, on the engine.

use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::lock_api;

use super::conditions;

pub(crate) use super::engine::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Cell};
pub(crate) use super::engine::{fence, load_own, plain_thread_local, yield_now};
pub(crate) use super::lock::RawLock;
pub(crate) use super::sleep::now;
pub(crate) use super::thread::{JoinHandle, Parker, Unparker, has_ended, is_current, join, spawn};
pub(crate) use super::unwinding::{abort, catch_unwind, panicking, resume_unwind};

pub(crate) type Mutex<T> = lock_api::Mutex<RawLock, T>;
pub(crate) type MutexGuard<'m, T> = lock_api::MutexGuard<'m, RawLock, T>;
pub(crate) type UserMutex<T> = Mutex<T>;
pub(crate) type UserGuard<'m, T> = MutexGuard<'m, T>;

/// A full fence where another thread can make it one, and otherwise nothing.
pub(crate) fn compiler_fence(order: Ordering) {
    if conditions().has_process_fence {
        fence(order);
    }
}

/// Counts rounds, rather than time.
pub(crate) struct Spin {
    left: u32,
}

impl Spin {
    pub(crate) fn new(_patience: Duration) -> Self {
        let left = conditions().spins;
        Self { left }
    }

    /// So the last round is one that takes tasks by force.
    pub(crate) fn has_yielded(&self) -> bool {
        self.left == 0
    }

    pub(crate) fn pause(&mut self) -> bool {
        let goes_on = self.left > 0;
        self.left -= u32::from(goes_on);
        goes_on
    }
}
