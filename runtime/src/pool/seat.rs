//! What the other threads of a place can see of a worker.

use std::iter;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::{AtomicBool, AtomicUsize, Mutex, Steal, Stealer, Unparker};
use crate::task::Task;

/// The shared side of a worker. Threads come and go, but a seat lasts as long as its runtime.
pub(crate) struct Seat {
    pub(crate) index: usize,
    pub(crate) stealer: Stealer<Task>,
    pub(crate) unparker: Unparker,
    /// Set by the monitor to ask the thread for a sign of life. A hint, so it has no ordering.
    pub(super) poked: AtomicBool,
    /// Set by a thief that gets through this seat's tasks faster than it can steal them. A hint too.
    pub(crate) begged: AtomicBool,
    /// For how many of the monitor's looks, plus one, the thread has had a batch from the inbox.
    /// Zero if it has none. Also a hint.
    pub(crate) batch_age: AtomicUsize,
}

impl Seat {
    #[inline]
    pub(crate) fn is_poked(&self) -> bool {
        self.poked.load(Relaxed)
    }

    /// Takes the oldest task in this seat's deque.
    pub(crate) fn steal(&self) -> Option<Task> {
        loop {
            match self.stealer.steal() {
                Steal::Success(task) => return Some(task),
                Steal::Empty => return None,
                Steal::Retry => {}
            }
        }
    }

    /// Takes as many tasks as this seat's deque has now, from the bottom up.
    pub(super) fn steal_all(&self) -> impl Iterator<Item = Task> {
        iter::from_fn(|| self.steal()).take(self.stealer.len())
    }
}

/// A place's seats, in a list that only grows. Workers keep a copy, so stealing takes no lock.
pub(crate) struct Seats {
    list: Mutex<Arc<[Arc<Seat>]>>,
    /// The list's length, written under its lock. A seat is added before its first push, so
    /// the fence in `Pool::notify` publishes this together with the task.
    len: AtomicUsize,
}

impl Seats {
    pub(super) fn new() -> Self {
        Self {
            list: Mutex::new(Arc::new([])),
            len: AtomicUsize::new(0),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(crate) fn all(&self) -> Arc<[Arc<Seat>]> {
        Arc::clone(&self.list.lock())
    }

    pub(crate) fn add(&self, stealer: Stealer<Task>, unparker: Unparker) -> Arc<Seat> {
        let mut list = self.list.lock();
        let seat = Arc::new(Seat {
            index: list.len(),
            stealer,
            unparker,
            poked: AtomicBool::new(false),
            begged: AtomicBool::new(false),
            batch_age: AtomicUsize::new(0),
        });
        *list = list.iter().chain([&seat]).cloned().collect();
        self.len.store(list.len(), Relaxed);
        seat
    }
}
