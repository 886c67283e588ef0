//! The second closure of a `join`: a task in its caller's frame, with a root to itself.

use std::mem::{MaybeUninit, offset_of};
use std::ptr::NonNull;

use super::{Frame, Worker};
use crate::scheduler::deque::{Pop, Value};
use crate::scheduler::task::{Arena, Fate, Group, Header, Task};

/// Never a value, only a layout. Unless the task is shared, just the closure is written.
#[repr(C)]
pub(crate) struct Fork<F, R> {
    header: MaybeUninit<Header>,
    root: MaybeUninit<Group>,
    closure: MaybeUninit<F>,
    outcome: MaybeUninit<Outcome<F, R>>,
}

/// How a fork that was shared has ended.
pub(crate) enum Outcome<F, R> {
    Returned(R),
    /// The root has the failure.
    Failed,
    Unrun(F),
}

/// A fork as a private task, whose record has the group around the root.
struct Offer<F, R>(*mut Fork<F, R>);

impl<F: FnOnce() -> R + Send, R: Send> Value for Offer<F, R> {
    /// A drain finds only the remains of one that was shared, as its join pops any other.
    const POP: Pop = |frame, _, worker| {
        worker.deque().share_all();
        frame.stop_draining();
    };

    unsafe fn share(self, around: *const Group, _: &Arena) -> Task {
        let (act, group) = (Fork::<F, R>::act, Fork::root(self.0));
        // SAFETY: the group around a join outlives it.
        let root = unsafe { Group::root(around, 0) };
        // SAFETY: the join doesn't look at its root before it hears that the task was shared.
        unsafe { group.write(root) };
        let header = self.0.cast::<Header>();
        // SAFETY: the header is the first field, and the join never touches it.
        unsafe { header.write(Header { act, group }) };
        // SAFETY: the fork is a local of its join.
        let header = unsafe { NonNull::new_unchecked(header) };
        // SAFETY: the join waits for its root, and both the closure and its result are `Send`.
        unsafe { Task::from_header(header) }
    }
}

impl<F: FnOnce() -> R + Send, R: Send> Fork<F, R> {
    /// Offers `closure` to other threads, and returns the deque's new top.
    ///
    /// # Safety
    ///
    /// The thread has its turn. The caller's frame, which has `this`, doesn't end or unwind before
    /// `take_back` has returned the closure or `wait` has returned.
    #[inline]
    pub(crate) unsafe fn offer(this: *mut Self, worker: &Worker, closure: F) -> u64 {
        // SAFETY: `this` is the caller's memory.
        unsafe { Self::closure(this).write(closure) };
        // SAFETY: an offer is one word, and the caller takes it back or waits for it.
        unsafe {
            (worker.deque()).push(worker.own().current.get(), Offer(this), || {
                worker.attended_push()
            })
        }
    }

    /// Returns the closure, if it is still private and this thread may run it.
    ///
    /// # Safety
    ///
    /// `offer` returned `top` for `this`, in the caller's frame, and this is the first attempt.
    #[inline]
    pub(crate) unsafe fn take_back(this: *mut Self, worker: &Worker, top: u64) -> Option<F> {
        if worker.deque().top() != top || this.addr() < worker.own().stack_floor.get() {
            return None;
        }
        // SAFETY: that is the top, and nothing else pops an offer, so no other has ended there since.
        let is_ours = unsafe { worker.deque().try_pop::<Offer<F, R>>(top) };
        // SAFETY: that was the last operation.
        if !is_ours && !unsafe { worker.deque().retry(top, || worker.attended_pop()) } {
            return None;
        }
        // SAFETY: the offer was never shared, so nobody else has seen the closure.
        Some(unsafe { Self::closure(this).read() })
    }

    /// Waits for a fork that was not taken back, and returns its root and its outcome.
    ///
    /// # Safety
    ///
    /// `this` was offered in the caller's frame, and this is the only wait.
    pub(crate) unsafe fn wait(this: *mut Self, worker: &Worker) -> (Group, Outcome<F, R>) {
        worker.deque().share_all();
        // SAFETY: that has shared the task or seen it shared, which made the root.
        let root = unsafe { &*Self::root(this) };
        worker.wait(root, &root.count);
        // SAFETY: the task has ended, so `act` has written this.
        let outcome = unsafe { Self::outcome(this).read() };
        // SAFETY: the root's count is zero, so nothing points to it any more.
        (unsafe { Self::root(this).read() }, outcome)
    }

    fn root(this: *mut Self) -> *mut Group {
        this.wrapping_byte_add(offset_of!(Self, root)).cast()
    }

    fn closure(this: *mut Self) -> *mut F {
        this.wrapping_byte_add(offset_of!(Self, closure)).cast()
    }

    fn outcome(this: *mut Self) -> *mut Outcome<F, R> {
        this.wrapping_byte_add(offset_of!(Self, outcome)).cast()
    }

    /// # Safety
    ///
    /// `header` is that of a `Fork<F, R>` whose task the caller holds.
    unsafe fn act(header: NonNull<Header>, frame: &Frame, fate: Fate) {
        let this = header.cast::<Self>().as_ptr();
        // SAFETY: the task's holder owns the closure, and reads it once.
        let closure = unsafe { Self::closure(this).read() };
        let mut outcome = Outcome::Failed;
        match fate {
            Fate::Run => frame.catch(|| outcome = Outcome::Returned(closure())),
            Fate::Discard => outcome = Outcome::Unrun(closure),
        }
        // SAFETY: the task's holder owns this too, until it gives up the task's unit.
        unsafe { Self::outcome(this).write(outcome) };
    }
}
