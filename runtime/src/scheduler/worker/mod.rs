//! A thread's own side of the scheduler.

pub(crate) mod current;
mod deferred;
mod find;
mod fork;
mod frame;
mod limited;
mod private;
mod progress;
mod receipt;
mod run;
mod seat;
mod serve;
mod wait;

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;
use std::time::Instant;

pub(crate) use deferred::Deferred;
pub(crate) use fork::{Fork, Outcome};
pub(crate) use frame::Frame;
pub(crate) use receipt::Receipt;
pub(crate) use seat::Key;
pub(super) use seat::{Roster, Seat};
pub(super) use serve::main;

use super::deque::{Owner, Status};
use super::pool::{Pool, State};
use super::task::{Arena, Group};
use crate::base::place::Place;
use crate::base::sync::{Parker, Unparker};
use crate::base::unwind::Relay;

/// A seat, as the thread in it sees it: a pool thread, or a caller from outside for the length of
/// its outermost finish.
#[repr(transparent)]
pub(crate) struct Worker {
    seat: Seat,
    one_thread: PhantomData<Cell<()>>,
}

/// The part of a seat that only its worker uses.
struct Own {
    /// The group of the innermost running task or finish body, whose tasks alone are pushed. It
    /// is the ground between tasks and inside `blocking`.
    current: Cell<*const Group>,
    /// Below this address the thread leaves its tasks to others.
    stack_floor: Cell<usize>,
    /// Outlives the worker's use: a pool thread owns its host, and a caller borrows it.
    pool: *const Pool,
    ground: Group,
    parker: Parker,
    /// The depth of the running task for which the thread may have passed the cap, or zero.
    rescue_depth: Cell<u32>,
    /// Where in the roster the last theft was from.
    last_victim: Cell<usize>,
    /// How often the thread has answered a poke, or come back from `blocking`.
    pauses: Cell<u32>,
    thefts: Cell<u32>,
    inbox_looks: Cell<u32>,
    /// When the mail may be read again.
    mail_due: Cell<Option<Instant>>,
    relay: Relay,
}

// SAFETY: a seat changes threads only between uses, when nothing points to its ground, and the
// pool is `Sync`.
unsafe impl Send for Own {}
// SAFETY: this is private to the module, which uses it only through a `Worker`.
unsafe impl Sync for Own {}

impl Own {
    fn new(pool: &Pool, parker: Parker) -> Self {
        Self {
            current: Cell::new(ptr::null()),
            stack_floor: Cell::new(0),
            pool,
            ground: Group::ground(),
            parker,
            rescue_depth: Cell::new(0),
            last_victim: Cell::new(0),
            pauses: Cell::new(0),
            thefts: Cell::new(0),
            inbox_looks: Cell::new(0),
            mail_due: Cell::new(None),
            relay: Relay::new(pool.place),
        }
    }
}

impl Worker {
    /// Makes this the calling thread's worker, outside any finish.
    ///
    /// # Safety
    ///
    /// The worker has a turn, and the caller keeps its key until it calls `current::clear`.
    pub(crate) unsafe fn begin(&self, stack_floor: usize) {
        self.own().stack_floor.set(stack_floor);
        self.own().current.set(&self.own().ground);
        // SAFETY: promised by the caller.
        unsafe { current::set(self) };
    }

    #[inline]
    pub(crate) fn pool(&self) -> &Pool {
        // SAFETY: see the field.
        unsafe { &*self.own().pool }
    }

    #[inline]
    pub(crate) fn place(&self) -> Place {
        self.pool().place
    }

    #[inline]
    fn own(&self) -> &Own {
        &self.seat.own
    }

    #[inline]
    fn deque(&self) -> &Owner {
        // SAFETY: only the holder of the seat's key has its worker.
        unsafe { Owner::of(&self.seat.deque) }
    }

    #[inline]
    pub(crate) fn arena(&self) -> &Arena {
        self.deque().arena()
    }

    #[inline]
    pub(crate) fn relay(&self) -> &Relay {
        &self.own().relay
    }

    /// A small number that no other thread of the pool has at the same time.
    pub(crate) fn index(&self) -> usize {
        self.seat.index
    }

    pub(crate) fn unparker(&self) -> &Unparker {
        &self.seat.unparker
    }

    /// Whether the calling thread holds this worker's turn, as opposed to being inside `blocking`.
    pub(crate) fn has_turn(&self) -> bool {
        current::get().is_some_and(|running| ptr::eq(running.as_ptr(), self))
    }

    pub(crate) fn is_in_finish(&self) -> bool {
        !ptr::eq(self.own().current.get(), &self.own().ground)
    }

    /// Calls `f` with the group of the code that the thread is running.
    pub(crate) fn with_group<R>(&self, f: impl FnOnce(&Group) -> R) -> R {
        // SAFETY: the current group outlives the running code.
        f(unsafe { &*self.own().current.get() })
    }

    /// Whether other workers would find nothing to steal here.
    #[inline]
    fn has_nothing_queued(&self) -> bool {
        !self.deque().has_private() && self.seat.deque.status() != Status::Stocked
    }

    /// Whether the frame that holds `local` has too little stack left to run tasks.
    #[inline]
    pub(crate) fn is_low_on_stack<T>(&self, local: &T) -> bool {
        ptr::from_ref(local).addr() < self.own().stack_floor.get()
    }

    /// Frees the thread's turn for `blocking`. Returns the group that `unblock` goes back to.
    pub(crate) fn block(&self) -> *const Group {
        current::clear();
        self.step_aside(State::Blocked);
        self.own().current.replace(&self.own().ground)
    }

    /// # Safety
    ///
    /// `group` came from this worker's `block`, whose caller is still on this thread's stack.
    pub(crate) unsafe fn unblock(&self, group: *const Group) {
        self.end_pause();
        self.own().current.set(group);
        // SAFETY: the frame that made this the thread's worker is below that of `block`.
        unsafe { current::set(self) };
    }

    /// Leaves every queued task to others, and the turn too.
    fn step_aside(&self, state: State) {
        self.deque().seal();
        self.pool().step_aside(&self.seat, state);
    }

    /// Leaves every queued task to others, as the thread is about to give its seat up.
    pub(super) fn seal(&self) {
        self.deque().seal();
    }

    pub(super) fn park(&self, deadline: Option<Instant>) -> bool {
        self.pool().host().stop_polling();
        let timed_out = self.own().parker.park(deadline);
        self.pool().host().resume_polling();
        timed_out
    }
}

#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
mod tests;
