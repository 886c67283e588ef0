//! The items of the runtime's `sync` module, on loom.

mod atomic;
mod deque;
pub(crate) mod sleep;
mod thread;

use std::time::Duration;

pub(crate) use loom::sync::MutexGuard;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
pub(crate) use loom::thread::JoinHandle;
pub(crate) use loom::thread_local as plain_thread_local;

pub(crate) use atomic::{AtomicPtr, AtomicU64};
pub(crate) use deque::{Deque, Steal, Stealer};
pub(crate) use thread::{Parker, Unparker, has_ended, join, refuse_threads, spawn};

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner().unwrap()
    }
}

/// Gives up after one round. A round that finds nothing changes nothing, and loom puts the one
/// round at every moment where a later one could have been.
pub(crate) struct Spin;

impl Spin {
    pub(crate) fn new(_patience: Duration) -> Self {
        Self
    }

    pub(crate) fn pause(&mut self) -> bool {
        false
    }
}
