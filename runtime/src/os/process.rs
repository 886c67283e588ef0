//! Noticing `fork`, which copies a runtime's memory but none of its threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::unwind;

/// Grows in each forked child, while that has only one thread. So it needs no ordering.
static FORKS: AtomicUsize = AtomicUsize::new(0);

/// Tells a process from those that it was forked from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Process(usize);

impl Process {
    #[inline]
    pub(crate) fn current() -> Self {
        Self(FORKS.load(Relaxed))
    }

    /// Zero in the first process, and larger in a child than in its parent.
    pub(crate) fn generation(self) -> usize {
        self.0
    }

    #[inline]
    pub(crate) fn is_current(self) -> bool {
        self == Self::current()
    }

    /// Called before waiting for a thread of this process, which a child would do for ever.
    pub(crate) fn abort_if_forked(self) {
        if !self.is_current() {
            unwind::abort(format_args!(
                "the process forked inside a finish, and the child cannot complete it: \
                 the runtime's threads stayed in the parent"
            ));
        }
    }

    /// Makes later forks visible. Call it before creating anything that remembers its process.
    #[cfg(unix)]
    pub(crate) fn watch_forks() {
        use std::sync::atomic::AtomicBool;
        use std::sync::atomic::Ordering::SeqCst;

        extern "C" fn in_child() {
            FORKS.fetch_add(1, Relaxed);
            crate::context::forget_worker();
        }

        // Not a `Once`, which a child could inherit half done. Registering twice is harmless.
        static WATCHING: AtomicBool = AtomicBool::new(false);
        if !WATCHING.load(SeqCst) {
            // SAFETY: the handler only writes an atomic and a thread-local that needs no
            // set-up, which is allowed between `fork` and `exec`.
            let status = unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
            WATCHING.store(status == 0, SeqCst);
        }
    }

    #[cfg(not(unix))]
    pub(crate) fn watch_forks() {}
}
