//! Stands in for the operating system, whose answers must be the same in every replay.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{io, ptr};

use super::conditions;
use super::engine::{self, ThreadId};

#[cfg(feature = "serde")]
#[path = "../os/lock.rs"]
mod lock;

#[cfg(feature = "serde")]
pub(crate) use lock::FileLock;

std::thread_local! {
    static STDERR: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

engine::plain_thread_local! {
    static STACK_FLOOR: Cell<usize> = Cell::new(0);
}

/// A model never forks.
#[derive(Clone, Copy)]
pub(crate) struct Process;

impl Process {
    pub(crate) fn current() -> Self {
        Self
    }

    pub(crate) fn is_current(self) -> bool {
        true
    }

    pub(crate) fn abort_if_forked(self) {}

    pub(crate) fn generation(self) -> usize {
        panic!("a model has no global runtime; build a `Runtime` in it, and use `Runtime::run`")
    }

    /// # Safety
    ///
    /// As for the real one.
    pub(crate) unsafe fn watch_forks(_in_child: extern "C" fn()) {}
}

/// Sees what the engine knows of a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Probe(ThreadId);

impl Probe {
    pub(crate) fn current() -> Option<Self> {
        Some(Self(engine::current().id()))
    }

    pub(crate) fn cpu_time(self) -> Option<Duration> {
        Some(engine::cpu_time(self.0))
    }

    pub(crate) fn is_asleep(self) -> Option<bool> {
        Some(engine::is_asleep(self.0))
    }
}

pub(crate) fn allow_process_fence() -> bool {
    conditions().has_process_fence
}

/// Pairs with the stand-in for the compiler fence.
pub(crate) fn fence_process() -> bool {
    assert!(allow_process_fence());
    engine::fence(SeqCst);
    true
}

pub(crate) fn holds_loader_lock() -> bool {
    false
}

pub(crate) fn is_process_ending() -> bool {
    false
}

pub(crate) fn allowed_cpus() -> Vec<usize> {
    Vec::new()
}

/// The fewest on which a runtime's defaults run two tasks at once.
pub(crate) fn usable_cpus() -> usize {
    2
}

pub(crate) fn pin_to(_cpus: &[usize]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn stack_floor(_assumed_size: usize, _needed: usize) -> usize {
    STACK_FLOOR.with(Cell::get)
}

/// Notes that a new thread has `size` bytes of stack.
pub(super) fn mark_stack(size: usize) {
    let here = ptr::from_ref(&size).addr();
    STACK_FLOOR.with(|floor| floor.set(here.saturating_sub(size / 2)));
}

/// Makes the calling thread low on stack, from its next outermost finish on.
#[cfg(loom)]
pub fn use_up_stack() {
    STACK_FLOOR.with(|floor| floor.set(usize::MAX));
}

pub(crate) fn post_to_stderr(text: String) {
    write_stderr(&text);
}

pub(crate) fn write_stderr(text: &str) {
    STDERR.with_borrow_mut(|written| written.push(text.to_owned()));
}

/// What the runtime has written since the last call.
pub fn take_stderr() -> Vec<String> {
    STDERR.take()
}
