//! Noticing `fork`, which copies a runtime's memory but none of its threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::base::unwind;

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

    /// Makes later forks visible, and has each child call `in_child` first. Call it, with the same
    /// function every time, before creating anything that remembers its process.
    ///
    /// # Safety
    ///
    /// `in_child` does only what is allowed between `fork` and `exec`, and may be called twice.
    #[cfg(all(unix, not(target_os = "emscripten"), not(miri)))]
    pub(crate) unsafe fn watch_forks(in_child: extern "C" fn()) {
        use std::sync::atomic::AtomicBool;
        use std::sync::atomic::Ordering::SeqCst;

        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Relaxed);
        }

        // Not a `Once`, which a child could inherit half done. Registering twice is harmless.
        static WATCHING: AtomicBool = AtomicBool::new(false);
        if !WATCHING.load(SeqCst) {
            // SAFETY: the first handler only writes an atomic, and the caller vouches for the other.
            let register =
                |handler| unsafe { libc::pthread_atfork(None, None, Some(handler)) } == 0;
            WATCHING.store(register(count_fork as _) && register(in_child as _), SeqCst);
        }
    }

    /// There is no `fork` here.
    ///
    /// # Safety
    ///
    /// As on Unix.
    #[cfg(not(all(unix, not(target_os = "emscripten"), not(miri))))]
    pub(crate) unsafe fn watch_forks(_: extern "C" fn()) {}
}
