//! Tasks: closures with their type and lifetime erased, one word each.

mod arena;
mod boxed;
mod count;
mod group;
mod rules;

use std::ptr::NonNull;

pub(crate) use arena::Arena;
pub(crate) use count::Count;
pub(crate) use group::{Group, Kind, Lane};
pub(crate) use rules::Rules;

use super::Frame;
use crate::base::prefetch::prefetch;
use arena::{BLOCK_ALIGN, MAX_BLOCK};

/// What becomes of a task that leaves its queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Run,
    /// Its closure is dropped unrun.
    Discard,
}

/// The start of every task's memory.
#[repr(C)]
pub(crate) struct Header {
    /// Consumes the task that starts with this header. It doesn't unwind.
    pub(crate) act: unsafe fn(NonNull<Header>, &Frame, Fate),
    /// The group that waits for the task; on the way to another place, its finish's root.
    pub(crate) group: *const Group,
}

/// Owns a task that has not started. Its finish waits for it, so it must not be lost.
#[must_use]
pub(crate) struct Task(NonNull<Header>);

// SAFETY: the closure is `Send`, a block may be freed by any worker, and a group is made
// to be shared.
unsafe impl Send for Task {}

/// A task's address. No other task has it while this one is queued. A *named* task keeps it
/// until its closure has returned or been dropped, so that the closure can say when it is stale.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TaskId(usize);

impl Task {
    /// # Safety
    ///
    /// `group`, and all that `closure` borrows, stay alive until the task has been consumed.
    #[inline]
    pub(crate) unsafe fn new<const NAMED: bool, F: FnOnce(&Frame) + Send>(
        arena: &Arena,
        group: *const Group,
        closure: F,
    ) -> Self {
        if const { block_size::<F>() <= MAX_BLOCK } {
            Self::in_block::<NAMED, _>(arena, group, closure)
        } else {
            Self::in_block::<NAMED, _>(arena, group, Box::new(closure))
        }
    }

    #[inline]
    fn in_block<const NAMED: bool, F: FnOnce(&Frame)>(
        arena: &Arena,
        group: *const Group,
        closure: F,
    ) -> Self {
        let header = arena.alloc(block_size::<F>()).cast::<Header>();
        let act = act_on_block::<NAMED, F>;
        // SAFETY: the block is aligned for a header, and starts with room for one.
        unsafe { header.write(Header { act, group }) };
        // SAFETY: the block has room for an `F` after the header.
        unsafe { closure_in::<F>(header).write_unaligned(closure) };
        Self(header)
    }

    /// A task in memory of the caller's own.
    ///
    /// # Safety
    ///
    /// The memory, its group and all that it borrows stay alive until the task has been
    /// consumed, and `act` may be called on any thread.
    #[inline]
    pub(crate) unsafe fn from_header(header: NonNull<Header>) -> Self {
        Self(header)
    }

    #[inline]
    pub(crate) fn id(&self) -> TaskId {
        TaskId(self.0.addr().get())
    }

    /// Prepares for `move_to`.
    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(self.0.as_ptr());
    }

    #[inline]
    pub(crate) fn group_ptr(&self) -> *const Group {
        // SAFETY: `self` owns the header.
        unsafe { self.0.as_ref() }.group
    }

    pub(crate) fn group(&self) -> &Group {
        // SAFETY: a group outlives its tasks.
        unsafe { &*self.group_ptr() }
    }

    /// # Safety
    ///
    /// `group` counts the task from now on, and belongs to the same finish.
    pub(crate) unsafe fn move_to(&mut self, group: *const Group) {
        // SAFETY: `self` owns the header.
        unsafe { self.0.as_mut() }.group = group;
    }

    /// Runs or drops the closure. A panic goes to `frame`, which is of the task's group.
    #[inline]
    pub(crate) fn consume(self, frame: &Frame, fate: Fate) {
        // SAFETY: `self` owns the header.
        let act = unsafe { self.0.as_ref() }.act;
        // SAFETY: `act` was made for this task, and taking `self` calls it only once.
        unsafe { act(self.0, frame, fate) }
    }
}

const fn block_size<F>() -> usize {
    (size_of::<Header>() + size_of::<F>()).next_multiple_of(BLOCK_ALIGN)
}

/// A closure is moved out before it runs, so its place in the block need not be aligned.
fn closure_in<F>(header: NonNull<Header>) -> *mut F {
    header.as_ptr().wrapping_add(1).cast()
}

/// # Safety
///
/// `header` came from `Task::in_block` with this `F`, and is not used again.
unsafe fn act_on_block<const NAMED: bool, F: FnOnce(&Frame)>(
    header: NonNull<Header>,
    frame: &Frame,
    fate: Fate,
) {
    // SAFETY: `in_block` wrote an `F` there, and this is the only read.
    let closure = unsafe { closure_in::<F>(header).read_unaligned() };
    // SAFETY: the block was cut with this size, the closure has left it, and it is freed once.
    let free = || unsafe {
        frame
            .worker()
            .arena()
            .free(header.cast(), block_size::<F>())
    };
    if !NAMED {
        free();
    }
    frame.catch(move || match fate {
        Fate::Run => closure(frame),
        Fate::Discard => drop(closure),
    });
    if NAMED {
        free();
    }
}

#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
mod tests;
