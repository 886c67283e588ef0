//! The tasks of one finish in one pool.

use std::any::Any;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::{iter, ptr};

use super::{Count, Rules};
use crate::base::error::Failures;
use crate::base::sync::{AtomicBool, AtomicPtr, Mutex};
use crate::scheduler::tuning::NOTE_PERIOD;

/// Counts the shared tasks of one finish in one pool, and collects their failures.
///
/// A group outlives its tasks, and its parent outlives it: a root's parent waits for the task that
/// opened it, and a visit's parent is the root, which waits for it. So whoever holds a task may
/// follow the whole chain. It ends on a thread's ground, at the host's proxy for a root in another
/// process, or at a visit with no root.
///
/// The fields that a root starts with at zero lie together, so that two stores clear them.
#[repr(C, align(8))]
pub(crate) struct Group {
    /// One more than the depth, or zero until somebody needs that. Every writer stores the same,
    /// so it has no ordering, and is hidden from the models.
    level: AtomicU32,
    pub(crate) kind: Kind,
    /// The host's own note on the finish. Zero unless it has one.
    pub(crate) tag: u16,
    /// Null until something fails or is attached. Set once, and freed by `take_extra`.
    extra: AtomicPtr<Extra>,
    /// One unit for each task that has been shared. The thread that takes the task keeps the unit
    /// until the task's private descendants have ended too. An extra part flags it.
    pub(crate) count: Count,
    parent: *const Group,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u16)]
pub(crate) enum Kind {
    /// In the frame of its `finish` or `join`, with the local descendants of the body. The
    /// *ground* of a thread, which is around its outermost finish, is a root of depth zero.
    Root,
    /// On the heap, with tasks that the host brought from elsewhere, and their descendants.
    Visit,
    /// A visit whose tasks have been given up, and are here only to be dropped.
    Lost,
}

/// The part of a group that most never need.
pub(super) struct Extra {
    failures: Mutex<Failures>,
    pub(super) rules: OnceLock<Rules>,
    /// Whether a root's unstarted tasks are to be dropped. While it is, the pools are on alert.
    pub(super) cancelled: AtomicBool,
    /// Like `level`, the same from every writer.
    shortcut: std::sync::atomic::AtomicPtr<Group>,
    /// What `is_under_cancelled` last found here.
    pub(super) answer: AtomicU64,
    attachment: OnceLock<Box<dyn Any + Send + Sync>>,
}

/// Names a finish, in an order that puts deeper ones last. All that a pool's queues ask of a task,
/// they can ask of any other in its lane.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lane {
    pub(crate) depth: u32,
    /// The address of the root, or zero for all the visits with no root.
    pub(crate) root: usize,
}

impl Group {
    #[inline]
    fn new(kind: Kind, parent: *const Group, level: u32, tag: u16, units: u64) -> Self {
        Self {
            count: Count::new(units),
            extra: AtomicPtr::new(ptr::null_mut()),
            parent,
            level: AtomicU32::new(level),
            kind,
            tag,
        }
    }

    pub(crate) fn ground() -> Self {
        Self::new(Kind::Root, ptr::null(), 1, 0, 0)
    }

    /// # Safety
    ///
    /// `parent` outlives the root.
    #[inline]
    pub(crate) unsafe fn root(parent: *const Group, tag: u16) -> Self {
        Self::new(Kind::Root, parent, 0, tag, 0)
    }

    /// A visit with one task. It doesn't read `root`, whose memory another thread is using.
    ///
    /// # Safety
    ///
    /// `root` is null or outlives the visit, and has this depth.
    pub(crate) unsafe fn visit(kind: Kind, root: *const Group, depth: u32, tag: u16) -> Self {
        Self::new(kind, root, depth + 1, tag, 1)
    }

    /// Stands for a root that is in another process, as the parent of its visits here.
    pub(crate) fn proxy(depth: u32) -> Self {
        Self::new(Kind::Root, ptr::null(), depth + 1, 0, 0)
    }

    /// How many finishes enclose these tasks, their own included.
    #[inline]
    pub(crate) fn depth(&self) -> u32 {
        match self.level.load(Relaxed) {
            0 => self.find_level() - 1,
            level => level - 1,
        }
    }

    /// Notes the level in each root on the way, so that a deep chain is walked once.
    fn find_level(&self) -> u32 {
        let mut levels = self.chain().map(|group| group.level.load(Relaxed)).zip(0..);
        let known = levels.find(|&(level, _)| level != 0);
        let (known, steps) = known.expect("a ground or a visit knows its level");
        for (group, level) in self.chain().zip((known + 1..=known + steps).rev()) {
            group.level.store(level, Relaxed);
        }
        known + steps
    }

    pub(crate) fn is_visit(&self) -> bool {
        self.kind != Kind::Root
    }

    /// The group around this one, or null.
    pub(crate) fn parent(&self) -> *const Group {
        self.parent
    }

    /// The root of this group's finish, its proxy if that is in another process, or null if a visit
    /// belongs to no finish.
    pub(crate) fn finish(&self) -> *const Group {
        if self.is_visit() { self.parent } else { self }
    }

    pub(crate) fn lane(&self) -> Lane {
        Lane {
            depth: self.depth(),
            root: self.finish().addr(),
        }
    }

    /// This group and all that enclose it, innermost first.
    pub(crate) fn chain(&self) -> impl Iterator<Item = &Group> {
        // SAFETY: a group's parent outlives it; see the type's documentation.
        iter::successors(Some(self), |group| unsafe { group.parent.as_ref() })
    }

    /// Whether the finish of `lane` cannot end before this group's tasks have.
    pub(crate) fn is_under(&self, lane: Lane) -> bool {
        self.around(lane.depth)
            .is_some_and(|group| group.lane() == lane)
    }

    /// The innermost group of the chain that is at most this deep.
    pub(crate) fn around(&self, depth: u32) -> Option<&Group> {
        let mut group = self;
        while let level = group.depth()
            && level > depth
        {
            group = match level.is_multiple_of(NOTE_PERIOD) && level & (level - 1) >= depth {
                true => group.shortcut()?,
                false => group.chain().nth(1)?,
            };
        }
        Some(group)
    }

    /// The group around this one at its depth less the lowest bit of that, as in a Fenwick tree.
    #[cold]
    pub(super) fn shortcut(&self) -> Option<&Group> {
        let (note, depth) = (&self.make_extra().shortcut, self.depth());
        // SAFETY: it is null or a group of the chain, which outlives this one.
        unsafe { note.load(Relaxed).as_ref() }.or_else(|| {
            let found = self.chain().nth(1)?.around(depth & (depth - 1))?;
            note.store(ptr::from_ref(found).cast_mut(), Relaxed);
            Some(found)
        })
    }

    /// The root or its proxy, or else the visit itself.
    pub(crate) fn root_group(&self) -> &Group {
        // SAFETY: this is null, the group itself, or its parent, which outlives it.
        unsafe { self.finish().as_ref() }.unwrap_or(self)
    }

    /// Only keeps them. While the finish has tasks to cancel, use `Pool::fail`.
    #[cold]
    pub(crate) fn record(&self, failures: Failures) {
        self.make_extra().failures.lock().merge(failures);
    }

    /// What the host keeps with this group, if anything.
    #[inline]
    pub(crate) fn attachment<T: Any>(&self) -> Option<&T> {
        self.extra()?.attachment.get()?.downcast_ref()
    }

    /// Like `attachment`, but attaches a default first if there is none.
    pub(crate) fn attach<T: Any + Default + Send + Sync>(&self) -> &T {
        let slot = &self.make_extra().attachment;
        let attached = slot.get_or_init(|| Box::new(T::default())).downcast_ref();
        attached.expect("a host attaches one type")
    }

    /// Whether every shared task has ended, and the group has no extra part.
    #[inline]
    pub(crate) fn is_settled(&self) -> bool {
        self.count.is_blank()
    }

    #[inline]
    pub(super) fn extra(&self) -> Option<&Extra> {
        // Ordering: pairs with the exchange in `make_extra`.
        let extra = self.extra.load(Acquire);
        // SAFETY: the pointer is null or a box that only `take_extra` frees.
        unsafe { extra.as_ref() }
    }

    pub(super) fn make_extra(&self) -> &Extra {
        if let Some(extra) = self.extra() {
            return extra;
        }
        self.count.flag();
        let new = Box::into_raw(Box::new(Extra {
            failures: Mutex::new(Failures::default()),
            rules: OnceLock::new(),
            cancelled: AtomicBool::new(false),
            shortcut: Default::default(),
            answer: AtomicU64::new(0),
            attachment: OnceLock::new(),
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
    pub(crate) unsafe fn take_extra(&self) -> Failures {
        // Ordering: the count that showed the tasks' end has acquired their writes.
        let extra = self.extra.load(Relaxed);
        if extra.is_null() {
            return Failures::default();
        }
        self.extra.store(ptr::null_mut(), Relaxed);
        // SAFETY: `make_extra` boxed it, and the caller is its last user.
        unsafe { Box::from_raw(extra) }.failures.into_inner()
    }
}
