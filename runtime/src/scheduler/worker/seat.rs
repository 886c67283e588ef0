//! A worker as the other threads of its pool see it.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::{Own, Worker, private};
use crate::base::sync::{AtomicBool, Mutex, Parker, Unparker};
use crate::scheduler::deque::Deque;
use crate::scheduler::pool::Pool;
use crate::scheduler::task::Lane;

/// A pool's seats, as they were at some moment.
pub(crate) type Roster = Arc<[Arc<Seat>]>;

/// Threads come and go, and a seat that stays vacant is removed.
pub(crate) struct Seat {
    pub(crate) deque: Deque,
    /// In here, so that a spawn needs just one pointer.
    pub(super) own: CachePadded<Own>,
    pub(crate) index: usize,
    pub(crate) unparker: Unparker,
    /// Set by the monitor to ask the thread for a sign of life. A hint, so it has no ordering.
    poked: AtomicBool,
    /// The looks that have found the thread blocked since it last ended a task. A hint too, which is
    /// hidden from the models.
    looks_blocked: AtomicU32,
    /// The innermost finish with a limit whose task the thread is in.
    pub(crate) limit: Mutex<Option<Lane>>,
}

/// The right to use a seat as its worker. There is one for each seat.
pub(crate) struct Key(Arc<Seat>, PhantomData<Cell<()>>);

impl Key {
    /// Makes a seat of `pool`.
    pub(crate) fn new(pool: &Pool, index: usize) -> Self {
        let (deque, parker) = (
            Deque::new(Arc::clone(&pool.fence), &private::EDGE),
            Parker::new(),
        );
        if pool.is_dead() {
            deque.lock().make_public();
        }
        let seat = Seat {
            deque,
            index,
            unparker: parker.unparker(),
            own: CachePadded::new(Own::new(pool, parker)),
            poked: AtomicBool::new(false),
            looks_blocked: AtomicU32::new(0),
            limit: Mutex::new(None),
        };
        Self(Arc::new(seat), PhantomData)
    }

    pub(crate) fn share(&self) -> Arc<Seat> {
        Arc::clone(&self.0)
    }
}

impl Deref for Key {
    type Target = Worker;

    fn deref(&self) -> &Worker {
        // SAFETY: a worker is a transparent wrapper of a seat. Only the key's holder has one, and
        // a key is never shared: it passes between threads under the crew's lock.
        unsafe { &*Arc::as_ptr(&self.0).cast() }
    }
}

impl Seat {
    #[inline]
    pub(crate) fn is_poked(&self) -> bool {
        self.poked.load(Relaxed)
    }

    /// Has the thread report to its pool at its next spawn, or at the end of its task.
    pub(crate) fn poke(&self) {
        self.poked.store(true, Relaxed);
        self.deque.lock().ask();
    }

    pub(crate) fn looks_blocked(&self) -> u32 {
        self.looks_blocked.load(Relaxed)
    }

    /// Returns how many there were before.
    pub(crate) fn count_look_blocked(&self) -> u32 {
        self.looks_blocked.fetch_add(1, Relaxed)
    }

    pub(crate) fn clear_looks_blocked(&self) {
        self.looks_blocked.store(0, Relaxed);
    }

    pub(crate) fn clear_poke(&self) {
        if self.is_poked() {
            self.poked.store(false, Relaxed);
        }
    }
}
