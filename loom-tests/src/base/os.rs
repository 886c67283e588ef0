//! Stands in for the operating system, whose answers must be the same in every replay.

use std::cell::{Cell, RefCell};
use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use loom::sync::atomic::fence;
use loom::thread::{self, ThreadId};

use crate::base::sync::sleep;

std::thread_local! {
    /// A model's threads all run on its test's thread, so they share this.
    static STDERR: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    static HAS_PROCESS_FENCE: Cell<bool> = const { Cell::new(true) };
}

loom::thread_local! {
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
        panic!("a model has no global runtime, which would outlive it; use `Runtime::run`")
    }

    /// # Safety
    ///
    /// As for the real one.
    pub(crate) unsafe fn watch_forks(_in_child: extern "C" fn()) {}
}

/// Sees a thread that uses no CPU time, and is asleep while it is parked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Probe(ThreadId);

impl Probe {
    pub(crate) fn current() -> Option<Self> {
        Some(Self(thread::current().id()))
    }

    pub(crate) fn cpu_time(self) -> Option<Duration> {
        Some(Duration::ZERO)
    }

    pub(crate) fn is_asleep(self) -> Option<bool> {
        Some(sleep::is_asleep(self.0))
    }
}

pub(crate) fn allow_process_fence() -> bool {
    HAS_PROCESS_FENCE.get()
}

/// Pairs with the stand-in for the compiler fence.
pub(crate) fn fence_process() -> bool {
    assert!(allow_process_fence());
    fence(SeqCst);
    true
}

/// Calls `test` on a system with the process-wide fence, and on one without.
pub(crate) fn with_either_fence(test: impl Fn()) {
    test();
    HAS_PROCESS_FENCE.set(false);
    test();
    HAS_PROCESS_FENCE.set(true);
}

pub(crate) fn allowed_cpus() -> Vec<usize> {
    Vec::new()
}

pub(crate) fn usable_cpus() -> usize {
    1
}

pub(crate) fn pin_to(_cpus: &[usize]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn stack_floor(_assumed_size: usize, _needed: usize) -> usize {
    STACK_FLOOR.with(Cell::get)
}

/// Makes the calling thread low on stack, from its next outermost finish on.
pub(crate) fn use_up_stack() {
    STACK_FLOOR.with(|floor| floor.set(usize::MAX));
}

pub(crate) fn post_to_stderr(text: String) {
    write_stderr(&text);
}

pub(crate) fn write_stderr(text: &str) {
    STDERR.with_borrow_mut(|written| written.push(text.to_owned()));
}

/// What the runtime has written since the last call.
pub(crate) fn take_stderr() -> Vec<String> {
    STDERR.take()
}
