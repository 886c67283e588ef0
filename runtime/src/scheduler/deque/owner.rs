//! The owner's side of a deque.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::record::{self, MAX_VALUE, Pop, Shape, Value, Word};
use super::stack::Stack;
use super::{Deque, Fence, Locked, Status, Wire};
use crate::base::sync::{self, compiler_fence, fence};
use crate::scheduler::task::{Arena, Group, Task};
use crate::scheduler::tuning::{BUFFER, MOST_RECLAIMED};

/// A deque, as the thread that pushes and pops sees it.
///
/// Each operation that can trip takes a closure, which it calls after attending, with no lock held.
#[repr(transparent)]
pub(crate) struct Owner {
    deque: Deque,
    one_thread: PhantomData<Cell<()>>,
}

/// The part of a deque that only its owner uses.
pub(super) struct Own {
    /// Copies of the stack's origin, and of the state's `owner_fences`.
    origin: Cell<*mut Word>,
    fences: Cell<bool>,
    fence: Arc<Fence>,
    arena: Arena,
    /// How many siblings the next reclaim may bring along. It grows for as long as they stay private.
    appetite: Cell<usize>,
}

// SAFETY: the origin points into the deque's own buffer, and an arena's chunks belong to no thread.
unsafe impl Send for Own {}
// SAFETY: the fields are private to this module, which uses them only through an `Owner`.
unsafe impl Sync for Own {}

impl Own {
    pub(super) fn new(stack: &Stack, fence: Arc<Fence>) -> Self {
        Self {
            origin: Cell::new(stack.origin()),
            fences: Cell::new(false),
            fence,
            arena: Arena::new(),
            appetite: Cell::new(0),
        }
    }
}

impl Owner {
    /// # Safety
    ///
    /// One thread at a time has such a view, and each hands over to the next through a lock.
    #[inline]
    pub(crate) unsafe fn of(deque: &Deque) -> &Self {
        // SAFETY: an owner is a transparent wrapper of a deque.
        unsafe { &*ptr::from_ref(deque).cast() }
    }

    #[inline]
    fn own(&self) -> &Own {
        &self.deque.own
    }

    /// For the tasks that this thread shares or sends.
    #[inline]
    pub(crate) fn arena(&self) -> &Arena {
        &self.own().arena
    }

    /// The position after the newest record. There is always room for another there.
    #[inline]
    pub(crate) fn top(&self) -> u64 {
        // SAFETY: only the owner stores to it.
        unsafe { sync::load_own(&self.deque.ends.top) }
    }

    /// If this is `false`, every task that was pushed has been popped or counted.
    #[inline]
    pub(crate) fn has_private(&self) -> bool {
        // Ordering: pairs with the store in `Locked::share`.
        self.top() > self.deque.ends.head.load(Acquire)
    }

    #[inline]
    fn address(&self, position: u64) -> *mut Word {
        self.own().origin.get().wrapping_byte_add(position as usize)
    }

    /// Adds a private task, and returns the new top.
    ///
    /// # Safety
    ///
    /// `value` has at most `MAX_VALUE` bytes, and any thread may share it. Before `group` can end,
    /// the caller pops it, or sees that it was shared.
    #[inline]
    pub(crate) unsafe fn push<T: Value>(
        &self,
        group: *const Group,
        value: T,
        attended: impl FnOnce(),
    ) -> u64 {
        // SAFETY: promised by the caller.
        let top = unsafe { self.stage(group, value) };
        // SAFETY: as above, and `stage` has just returned this.
        unsafe { self.publish(top, attended) };
        top
    }

    /// The first half of `push`. It returns the top that `publish` makes of it.
    ///
    /// # Safety
    ///
    /// `value` has at most `MAX_VALUE` bytes, and any thread may share it.
    #[inline]
    pub(crate) unsafe fn stage<T: Value>(&self, group: *const Group, value: T) -> u64 {
        debug_assert!(size_of::<T>() <= MAX_VALUE);
        let start = self.top();
        // SAFETY: there is room at the top, and nobody else reads there.
        unsafe { record::write(self.address(start), group, value) };
        start + record::length_of::<T>() as u64
    }

    /// Makes a task of the staged value instead, for `group` to count.
    ///
    /// # Safety
    ///
    /// `stage` was the last operation, and its value may be shared as a task of `group`.
    pub(crate) unsafe fn unstage(&self, group: *const Group) -> Task {
        let start = self.address(self.top());
        // SAFETY: `stage` wrote a record there.
        let shape = unsafe { Shape::at(start) };
        // SAFETY: it stays until the next push.
        let value = unsafe { shape.value(start) };
        // SAFETY: the top never passes the record, so it is not used again.
        unsafe { shape.share_in(group, value, self.arena()) }
    }

    /// # Safety
    ///
    /// `stage` was the last operation, and returned `top`. The rest is as for `push`.
    #[inline]
    pub(crate) unsafe fn publish(&self, top: u64, attended: impl FnOnce()) {
        let ends = &*self.deque.ends;
        // Ordering: pairs with the load in `Locked::reach`.
        ends.top.store(top, Release);
        // Ordering: pairs with the process-wide fence in `Fence::seize`.
        compiler_fence(SeqCst);
        if top >= ends.wire.limit.load(Relaxed) {
            self.push_tripped(attended);
        }
    }

    #[cold]
    #[inline(never)]
    fn push_tripped(&self, attended: impl FnOnce()) {
        let top = self.top();
        if self.pass_fence() && top < self.deque.ends.second_wire.limit.load(Relaxed) {
            return;
        }
        self.attend_to_push(top);
        attended();
    }

    #[inline(never)]
    fn attend_to_push(&self, top: u64) {
        let mut deque = self.deque.lock();
        if top >= deque.state.stack.limit() {
            self.make_room(&mut deque);
        }
        self.attend(&mut deque, top);
    }

    /// How to pop the record that ends at `top`. One that has been shared leaves this behind.
    ///
    /// # Safety
    ///
    /// `top` is the top.
    #[inline]
    pub(crate) unsafe fn peek(&self, top: u64) -> Pop {
        // SAFETY: below the top is a record's vtable or the edge, and each starts with a `Pop`.
        *unsafe { self.address(top).wrapping_sub(1).cast::<&Pop>().read() }
    }

    /// Starts to take the newest task back. If this returns `true`, `take` completes that, and
    /// otherwise `retry` must follow.
    ///
    /// # Safety
    ///
    /// `top` is the top, and the last record that ended there had a `T`.
    #[inline]
    pub(crate) unsafe fn try_pop<T>(&self, top: u64) -> bool {
        let (ends, start) = (&*self.deque.ends, top - record::length_of::<T>() as u64);
        // Ordering: as in `push`, since a thief may first read this value of `top`.
        ends.top.store(start, Release);
        // Ordering: pairs with the process-wide fence in `Fence::seize`.
        compiler_fence(SeqCst);
        start >= ends.wire.floor.load(Relaxed)
    }

    /// Follows a `try_pop` from `old_top` that tripped, or may have. Returns `false` if the task
    /// has been shared, and all older ones too.
    ///
    /// # Safety
    ///
    /// That was the last operation on this deque.
    #[cold]
    #[inline(never)]
    pub(crate) unsafe fn retry(&self, old_top: u64, attended: impl FnOnce()) -> bool {
        let (ends, top) = (&*self.deque.ends, self.top());
        let wire = if self.pass_fence() {
            &ends.second_wire
        } else {
            &ends.wire
        };
        top >= wire.floor.load(Relaxed) || self.attend_to_pop(top, old_top).then(attended).is_some()
    }

    /// # Safety
    ///
    /// A pop of a `T` from `old_top` has just succeeded.
    #[inline]
    pub(crate) unsafe fn take<T>(&self, old_top: u64) -> T {
        // SAFETY: the record is in the buffer, and now out of everybody's reach.
        unsafe { record::read(self.address(old_top - record::length_of::<T>() as u64)) }
    }

    /// Brings the newest record into the buffer. Returns `false` if it has been shared.
    #[cold]
    pub(crate) fn refill(&self, attended: impl FnOnce()) -> bool {
        self.attend_to_pop(self.top(), self.top())
            .then(attended)
            .is_some()
    }

    /// Settles whether the top may go down from `old_top`.
    #[inline(never)]
    fn attend_to_pop(&self, top: u64, old_top: u64) -> bool {
        // Ordering: as in `has_private`.
        if old_top == self.deque.ends.head.load(Acquire) {
            self.deque.ends.top.store(old_top, Release);
            return false;
        }
        let mut deque = self.deque.lock();
        if old_top == deque.state.stack.head() || deque.state.is_public {
            self.deque.ends.top.store(old_top, Release);
            self.attend(&mut deque, old_top);
            return false;
        }
        if old_top == deque.state.stack.floor() {
            // SAFETY: this is the owner, and its top was at the floor.
            unsafe { deque.state.stack.refill() };
            self.own().origin.set(deque.state.stack.origin());
        }
        self.attend(&mut deque, top);
        true
    }

    /// Returns whether this owner does without the process-wide fence, and so has just passed one.
    #[inline]
    fn pass_fence(&self) -> bool {
        if self.own().fences.get() {
            // Ordering: pairs with the fence in `Fence::seize`.
            fence(SeqCst);
        }
        self.own().fences.get()
    }

    /// Answers the wire if it is raised, and lays it afresh.
    fn attend(&self, deque: &mut Locked<'_>, top: u64) {
        if deque.state.is_public {
            return self.seal_locked(deque);
        }
        if deque.state.wire != Wire::Down {
            deque.state.wire = Wire::Seen;
            deque.restock(self.arena());
            if deque.state.stack.head() == top {
                // With no task left to keep, the next is shared as it comes.
                return;
            }
        }
        self.lower(deque);
    }

    fn lower(&self, deque: &mut Locked<'_>) {
        if !self.own().fences.get() && !self.own().fence.is_process_wide() {
            deque.ask();
            deque.state.owner_fences = true;
            self.own().fences.set(true);
        }
        deque.state.wire = Wire::Down;
        let stack = &deque.state.stack;
        deque.live_wire().set((stack.limit(), stack.floor()));
    }

    /// The wire is raised, or is laid afresh afterwards.
    fn make_room(&self, deque: &mut Locked<'_>) {
        // SAFETY: this is the owner.
        unsafe { deque.state.stack.make_room(self.top()) };
        self.own().origin.set(deque.state.stack.origin());
    }

    /// Afterwards, every task that was pushed has been popped or counted.
    #[inline]
    pub(crate) fn share_all(&self) {
        if self.has_private() {
            self.seal_locked(&mut self.deque.lock());
        }
    }

    /// Shares every task, and leaves the wire seen, so that nobody need seize the deque.
    pub(crate) fn seal(&self) {
        // Only this thread takes a deque out of that state.
        if self.deque.status() != Status::Empty {
            self.seal_locked(&mut self.deque.lock());
        }
    }

    fn seal_locked(&self, deque: &mut Locked<'_>) {
        deque.ask();
        deque.state.wire = Wire::Seen;
        self.own().appetite.set(0);
        deque.share_all(self.arena());
    }

    /// Seals the deque, and keeps it locked.
    pub(crate) fn lock_sealed(&self) -> Locked<'_> {
        let mut deque = self.deque.lock();
        self.seal_locked(&mut deque);
        deque
    }

    /// Takes back the newest shared task, if there is no private one and it passes `test`.
    ///
    /// Some of the siblings before it become private again. Their units go to the caller, with
    /// that of the task, and the result says how many those are.
    ///
    /// # Safety
    ///
    /// As for `push`, for those siblings.
    pub(crate) unsafe fn reclaim(&self, test: impl FnOnce(&Task) -> bool) -> Option<(Task, u64)> {
        const LENGTH: usize = record::length_of::<Task>();
        const { assert!(MOST_RECLAIMED * LENGTH <= BUFFER / 2) };

        let mut deque = self.deque.lock();
        let shared = &mut deque.state.shared;
        if self.has_private() || !shared.back().is_some_and(test) {
            return None;
        }
        let task = shared.pop_back()?;
        if deque.state.is_public {
            return Some((task, 1));
        }
        self.make_room(&mut deque);
        let (group, mut top, shared) = (task.group_ptr(), self.top(), &mut deque.state.shared);
        let appetite = &self.own().appetite;
        let most = appetite.replace(MOST_RECLAIMED.min(2 * appetite.get() + 1));
        let count = (shared.iter().rev())
            .take(most.min(shared.len() / 2))
            .take_while(|sibling| ptr::eq(sibling.group_ptr(), group))
            .count();
        for sibling in shared.drain(shared.len() - count..) {
            // SAFETY: the buffer was empty, and these fill at most half of it.
            unsafe { record::write(self.address(top), group, sibling) };
            top += LENGTH as u64;
        }
        self.deque.ends.top.store(top, Release);
        // Nobody wanted that task. A thread that wants the next will ask again.
        self.lower(&mut deque);
        Some((task, count as u64 + 1))
    }
}
