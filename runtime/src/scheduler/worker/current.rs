//! The worker of the calling thread, while it has a turn.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::Worker;
use crate::base::sync::plain_thread_local;

plain_thread_local! {
    static WORKER: Cell<*const Worker> = Cell::new(ptr::null());
}

/// A frame below the caller's keeps the worker alive.
#[inline]
pub(crate) fn get() -> Option<NonNull<Worker>> {
    NonNull::new(WORKER.with(Cell::get).cast_mut())
}

/// # Safety
///
/// The worker is this thread's, and the calling frame keeps it alive until it calls `clear`.
pub(super) unsafe fn set(worker: &Worker) {
    WORKER.with(|cell| cell.set(worker));
}

pub(crate) fn clear() {
    WORKER.with(|cell| cell.set(ptr::null()));
}
