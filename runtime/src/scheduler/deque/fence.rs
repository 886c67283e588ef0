//! The thief's half of the handshake with an owner.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::{Deque, Locked, Wire};
use crate::base::sync::{AtomicBool, Mutex, fence};
use crate::base::{os, unwind};

/// Lets the threads of one pool seize each other's deques.
pub(crate) struct Fence {
    /// Whether owners may leave their fences out. An owner that reads a stale `true` stays out of
    /// reach until it next attends, which is safe, so this has no ordering.
    is_process_wide: AtomicBool,
    /// Held while seizing, which is the only way to lock two deques at once.
    seizing: Mutex<()>,
}

impl Fence {
    pub(crate) fn new(is_process_wide: bool) -> Self {
        Self {
            is_process_wide: AtomicBool::new(is_process_wide),
            seizing: Mutex::new(()),
        }
    }

    pub(crate) fn is_process_wide(&self) -> bool {
        self.is_process_wide.load(Relaxed)
    }

    /// Locks `deques`, with their private tasks in reach whatever their owners are doing.
    ///
    /// The exception is an owner that relies on the process-wide fence, once that is refused.
    pub(crate) fn seize<'d>(&self, deques: impl IntoIterator<Item = &'d Deque>) -> Vec<Locked<'d>> {
        let mut deques = deques.into_iter().peekable();
        if deques.peek().is_none() {
            return Vec::new();
        }
        let seizing = self.seizing.lock();
        let mut seized = Vec::from_iter(deques.map(Deque::lock));
        seized.iter_mut().for_each(Locked::ask);

        let relies =
            |deque: &Locked<'_>| deque.state.wire == Wire::Raised && !deque.state.owner_fences;
        let needs_all = self.is_process_wide() && seized.iter().any(relies);
        // Ordering: either fence pairs with the one in `Owner::pass_fence`. The process-wide one
        // also pairs with the compiler fences in `Owner::push` and `Owner::try_pop`.
        if !needs_all {
            fence(SeqCst);
        } else if !os::fence_process() {
            self.is_process_wide.store(false, Relaxed);
            let deques = Vec::from_iter(seized.into_iter().map(|locked| locked.deque));
            drop(seizing);
            unwind::warn(format_args!(
                "the system has begun to refuse `membarrier`, so some queued tasks cannot be stolen \
                 until their thread next spawns or ends one; set ASYNC_FINISH_MEMBARRIER=off"
            ));
            return self.seize(deques);
        }
        for deque in &mut seized {
            if needs_all || deque.state.owner_fences {
                deque.state.wire = Wire::Seen;
            }
        }
        seized
    }
}
