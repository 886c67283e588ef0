//! The tasks of one finish at one place.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::{Arc, OnceLock};
use std::{iter, ptr};

use finish_protocols::{FinishId, Protocol, RecordId};

use super::Count;
use crate::error::Failure;
use crate::pool::Seat;
use crate::sync::{AtomicBool, AtomicPtr, Mutex};
use crate::worker::Worker;

/// Counts the tasks of one finish at one place, and collects their failures.
///
/// A *root* lives in the frame of its `finish` or `join`, and counts the body and its local
/// descendants. A *visit* lives on the heap, and counts tasks that came by message and theirs.
///
/// A group outlives its tasks, and its parent outlives it: a root's parent counts the task that
/// opened it, and a visit's parent is the root, which waits for it. So whoever holds a task may
/// follow the whole chain. It ends at a visit whose root is in another process.
pub(crate) struct Group {
    /// One unit for each task that has not ended, plus the credit in every [`Share`].
    ///
    /// [`Share`]: crate::worker::Share
    pub(crate) count: Count,
    parent: *const Group,
    /// The thread that waits for a root. Null in a visit.
    waiter: *const Seat,
    /// Null until something fails or goes remote. Set once, and freed by `take_extra`.
    extra: AtomicPtr<Extra>,
    /// How many finishes enclose these tasks, their own included.
    pub(crate) depth: u32,
    /// What the finish asked for, if not the runtime's protocol.
    pub(crate) protocol: Option<Protocol>,
}

/// The part of a group that most never need.
pub(crate) struct Extra {
    pub(crate) failures: Mutex<Vec<Failure>>,
    /// A root's record in its protocol. Set under the lock of its place's driver.
    pub(crate) record: OnceLock<RecordId>,
    /// The finish that would adopt this root, if the driver has noted it. Set under the same lock.
    pub(crate) adopter: OnceLock<Option<FinishId>>,
    /// What a root with a record waits for when its local tasks are done: one unit until the
    /// protocol releases it and, where places can die, a lease for each task that it sent.
    pub(crate) holds: Count,
    /// Whether a root's unstarted tasks are to be dropped. While it is, the world is on alert.
    cancelled: AtomicBool,
    /// Whether a root's tasks leave an inbox one by one, so that none overtakes another. Set
    /// before the first task that needs it is queued, and read under the lock of that queue.
    keeps_order: AtomicBool,
    /// Whether the protocol has released the root. Only assertions read it.
    pub(crate) released: AtomicBool,
}

impl Group {
    /// A root inside the code that `worker` is running. Its creator holds `units`.
    #[inline]
    pub(crate) fn root(worker: &Worker, protocol: Option<Protocol>, units: u64) -> Self {
        Self {
            count: Count::new(units),
            parent: worker.current(),
            waiter: Arc::as_ptr(worker.seat()),
            extra: AtomicPtr::new(ptr::null_mut()),
            depth: worker.depth() + 1,
            protocol,
        }
    }

    /// A visit with one task. It doesn't read `root`, whose memory another thread is using.
    pub(crate) fn visit(root: *const Group, depth: u32, protocol: Option<Protocol>) -> Self {
        Self {
            count: Count::new(1),
            parent: root,
            waiter: ptr::null(),
            extra: AtomicPtr::new(ptr::null_mut()),
            depth,
            protocol,
        }
    }

    pub(crate) fn is_visit(&self) -> bool {
        self.waiter.is_null()
    }

    /// The thread to wake when a root's count or holds reach zero. Null in a visit.
    pub(crate) fn waiter(&self) -> *const Seat {
        self.waiter
    }

    /// Whether this is a root that has sent no task to another place.
    pub(crate) fn is_local(&self) -> bool {
        !self.is_visit()
            && self
                .extra()
                .is_none_or(|extra| extra.record.get().is_none())
    }

    /// The group around this one, or null.
    pub(crate) fn parent(&self) -> *const Group {
        self.parent
    }

    /// The root of this group's finish, or null if that is in another process.
    pub(crate) fn finish(&self) -> *const Group {
        if self.is_visit() { self.parent } else { self }
    }

    /// This group and all that enclose it, innermost first.
    pub(crate) fn chain(&self) -> impl Iterator<Item = &Group> {
        // SAFETY: a group's parent outlives it; see the type's documentation.
        iter::successors(Some(self), |group| unsafe { group.parent.as_ref() })
    }

    /// Whether `root` cannot end before this group's tasks have.
    pub(crate) fn is_under(&self, root: &Group) -> bool {
        self.chain()
            .take_while(|group| group.depth >= root.depth)
            .any(|group| ptr::eq(group, root))
    }

    /// Cancels this group's finish, and returns whether that is news.
    pub(crate) fn cancel(&self) -> bool {
        // Ordering: pairs with itself and with `is_cancelled`, so that a thread which finds the
        // finish cancelled also sees the alert, and passes it on to the tasks that it spawns.
        !self.root_group().make_extra().cancelled.swap(true, AcqRel)
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        // Ordering: see `cancel`.
        self.root_group()
            .extra()
            .is_some_and(|extra| extra.cancelled.load(Acquire))
    }

    /// Has the tasks of this group's finish start in the order in which they reach an inbox.
    pub(crate) fn keep_order(&self) {
        if !self.keeps_order() {
            let extra = self.root_group().make_extra();
            extra.keeps_order.store(true, Relaxed);
        }
    }

    pub(crate) fn keeps_order(&self) -> bool {
        let extra = self.root_group().extra();
        extra.is_some_and(|extra| extra.keeps_order.load(Relaxed))
    }

    /// The root, or else the visit that stands for it in this process.
    fn root_group(&self) -> &Group {
        // SAFETY: this is null, the group itself, or its parent, which outlives it.
        unsafe { self.finish().as_ref() }.unwrap_or(self)
    }

    #[cold]
    pub(crate) fn fail(&self, failures: impl IntoIterator<Item = Failure>) {
        self.make_extra().failures.lock().extend(failures);
    }

    #[inline]
    pub(crate) fn extra(&self) -> Option<&Extra> {
        // Ordering: pairs with the exchange in `make_extra`.
        let extra = self.extra.load(Acquire);
        // SAFETY: the pointer is null or a box that only `take_extra` frees.
        unsafe { extra.as_ref() }
    }

    pub(crate) fn make_extra(&self) -> &Extra {
        if let Some(extra) = self.extra() {
            return extra;
        }
        let new = Box::into_raw(Box::new(Extra {
            failures: Mutex::new(Vec::new()),
            record: OnceLock::new(),
            adopter: OnceLock::new(),
            holds: Count::new(1),
            cancelled: AtomicBool::new(false),
            keeps_order: AtomicBool::new(false),
            released: AtomicBool::new(false),
        }));
        // Ordering: releases the box to `extra` and to a thread that loses this race.
        let race = self
            .extra
            .compare_exchange(ptr::null_mut(), new, AcqRel, Acquire);
        if race.is_err() {
            // SAFETY: the box was never shared.
            drop(unsafe { Box::from_raw(new) });
        }
        // SAFETY: this is the box that the group now owns, which only `take_extra` frees.
        unsafe { &*race.err().unwrap_or(new) }
    }

    /// Frees the extra part, and returns the failures in it.
    ///
    /// # Safety
    ///
    /// All the group's tasks have ended, at every place, and no reference to that part is left.
    pub(crate) unsafe fn take_extra(&self) -> Vec<Failure> {
        // Ordering: the count that showed the tasks' end has acquired their writes.
        let extra = self.extra.load(Relaxed);
        if extra.is_null() {
            return Vec::new();
        }
        self.extra.store(ptr::null_mut(), Relaxed);
        // SAFETY: `make_extra` boxed it, and the caller is its last user.
        unsafe { Box::from_raw(extra) }.failures.into_inner()
    }
}
