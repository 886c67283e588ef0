//! Everything that the scheduler's threads use to meet.
//!
//! A build for a model checker has `model::sync` in its place, with the same
//! items, so whatever bypasses this one is invisible to the engine.
//! `Arc` and `OnceLock` do, on purpose, and so do `os` and the MPI transport.
//!
//! The runtime's own locks are std's. A parking lot keeps one table for the whole
//! process, and a forked child can inherit a bucket of it locked. Only the user's
//! data is behind a `UserMutex`.

use std::sync::{Arc, PoisonError, TryLockError, Weak};
use std::time::{Duration, Instant};
use std::{hint, io, thread};

pub(crate) use std::cell::Cell;
pub(crate) use std::panic::{catch_unwind, resume_unwind};
pub(crate) use std::process::abort;
pub(crate) use std::sync::MutexGuard;
pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
pub(crate) use std::sync::atomic::{compiler_fence, fence};
pub(crate) use std::thread::{panicking, yield_now};

pub(crate) use crossbeam_utils::sync::Unparker;
#[cfg(feature = "serde")]
pub(crate) use parking_lot::RawMutex as RawLock;
pub(crate) use parking_lot::{Mutex as UserMutex, MutexGuard as UserGuard};

use crate::base::os::{self, Process};

#[inline]
pub(crate) fn now() -> Instant {
    Instant::now()
}

/// Reads an atomic as plain memory, which the compiler may keep in a register.
///
/// # Safety
///
/// Every store to it happens before this or after.
#[inline]
pub(crate) unsafe fn load_own(atomic: &AtomicU64) -> u64 {
    // SAFETY: promised by the caller. Other threads' loads don't race with a read.
    unsafe { *atomic.as_ptr() }
}

/// Declares a thread-local that has no destructor, and so works inside one.
macro_rules! plain_thread_local {
    ($($(#[$doc:meta])* static $name:ident: $type:ty = $init:expr;)*) => {
        std::thread_local! { $($(#[$doc])* static $name: $type = const { $init };)* }
    };
}
pub(crate) use plain_thread_local;

/// A mutex that is never poisoned, and never waited for across a `fork`.
pub(crate) struct Mutex<T> {
    inner: std::sync::Mutex<T>,
    process: Process,
}

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self {
            inner: std::sync::Mutex::new(value),
            process: Process::current(),
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.lock_contended())
    }

    #[inline]
    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        match self.inner.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    #[cold]
    fn lock_contended(&self) -> MutexGuard<'_, T> {
        self.process.abort_if_forked();
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn into_inner(self) -> T {
        self.inner
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

/// Puts its thread to sleep. An unpark that comes first is remembered.
pub(crate) struct Parker {
    inner: crossbeam_utils::sync::Parker,
    process: Process,
}

impl Parker {
    pub(crate) fn new() -> Self {
        Self {
            inner: crossbeam_utils::sync::Parker::new(),
            process: Process::current(),
        }
    }

    pub(crate) fn unparker(&self) -> Unparker {
        self.inner.unparker().clone()
    }

    /// Sleeps until unparked, or at most until `deadline`. Returns whether that has passed.
    pub(crate) fn park(&self, deadline: Option<Instant>) -> bool {
        self.process.abort_if_forked();
        match deadline {
            Some(deadline) => self.inner.park_deadline(deadline),
            None => self.inner.park(),
        }
        deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// Paces a thread that polls for a while before it sleeps.
pub(crate) struct Spin {
    patience: Duration,
    busy_rounds: u32,
    deadline: Option<Instant>,
}

thread_local! {
    /// Whether another thread ran during this one's last yield. It may be the one that is being
    /// waited for, so keeping the CPU would only delay it.
    static CROWDED: Cell<bool> = const { Cell::new(false) };
}

impl Spin {
    /// Rounds that keep the CPU: enough for an answer from a thread that is running.
    const BUSY_ROUNDS: u32 = 100;
    /// A yield that takes longer than this has switched threads.
    const SWITCH: Duration = Duration::from_nanos(1500);

    pub(crate) fn new(patience: Duration) -> Self {
        Self {
            patience,
            busy_rounds: if CROWDED.get() { 0 } else { Self::BUSY_ROUNDS },
            deadline: None,
        }
    }

    /// Whether the busy rounds are over.
    pub(crate) fn has_yielded(&self) -> bool {
        self.deadline.is_some()
    }

    /// Lets a moment pass. Returns `false` when it is time to sleep instead.
    pub(crate) fn pause(&mut self) -> bool {
        if self.busy_rounds > 0 {
            self.busy_rounds -= 1;
            hint::spin_loop();
            return true;
        }
        let now = Instant::now();
        if now >= *self.deadline.get_or_insert(now + self.patience) {
            return false;
        }
        yield_now();
        CROWDED.set(now.elapsed() > Self::SWITCH);
        true
    }
}

pub(crate) struct JoinHandle<T> {
    inner: thread::JoinHandle<T>,
    /// Held by the thread's first thread-local, which is the last to be destroyed.
    life: Weak<()>,
}

/// Starts a named thread, whose code has all of `stack_size`.
pub(crate) fn spawn(
    name: String,
    stack_size: usize,
    main: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    thread_local!(static LIFE: Cell<Option<Arc<()>>> = const { Cell::new(None) });

    let held = Arc::new(());
    let life = Arc::downgrade(&held);
    let stack_size = stack_size.saturating_add(os::thread_locals_size());
    let builder = thread::Builder::new().name(name).stack_size(stack_size);
    let inner = builder.spawn(move || {
        LIFE.set(Some(held));
        main();
    })?;
    Ok(JoinHandle { inner, life })
}

/// Whether a thread has destroyed its thread-locals, so that its handle is not worth keeping.
pub(crate) fn has_ended(thread: &JoinHandle<()>) -> bool {
    thread.life.strong_count() == 0
}

pub(crate) fn is_current(thread: &JoinHandle<()>) -> bool {
    thread.inner.thread().id() == thread::current().id()
}

/// Waits for a thread to exit, unless it is the calling thread or cannot exit before that returns.
pub(crate) fn join(thread: JoinHandle<()>) {
    if !is_current(&thread) && !os::holds_loader_lock() {
        // The runtime's threads abort rather than unwind, so there is no panic to pass on.
        let _ = thread.inner.join();
    }
}
