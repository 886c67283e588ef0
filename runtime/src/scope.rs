//! The handle through which tasks are spawned.

use std::marker::PhantomData;
use std::{fmt, ptr};

use crate::error::Failure;
use crate::place::Place;
use crate::task::Task;
use crate::worker::Share;
use crate::{driver, unwind};

/// Spawns tasks under a finish.
///
/// The finish's body is handed one, and so is each of its tasks. Tasks may borrow whatever lives
/// for `'s`: anything that outlives the call of [`finish`](crate::finish).
///
/// # Examples
///
/// ```
/// let (mut left, mut right) = (0, 0);
/// async_finish::finish(|s| {
///     s.spawn(|s| {
///         left = 1;
///         s.spawn(|_| right = 2);
///     });
/// });
/// assert_eq!((left, right), (1, 2));
/// ```
#[repr(transparent)]
pub struct Scope<'s> {
    /// Belongs to one thread, which makes a scope neither `Send` nor `Sync`.
    share: Share,
    /// If `'s` could shrink, a task could borrow from the body, which ends first.
    invariant: PhantomData<fn(&'s ()) -> &'s ()>,
}

impl<'s> Scope<'s> {
    /// # Safety
    ///
    /// `'s` outlives the finish that `share` belongs to.
    #[inline]
    pub(crate) unsafe fn from_share(share: &Share) -> &Self {
        // SAFETY: a scope is a transparent wrapper of a share.
        unsafe { &*ptr::from_ref(share).cast() }
    }

    /// Queues `task` at this place. X10 writes this `async`.
    ///
    /// The task may start at once on another worker, or later on this one. The finish waits for
    /// it, and reports its panic.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut squares = [0; 8];
    /// async_finish::finish(|s| {
    ///     for (i, square) in squares.iter_mut().enumerate() {
    ///         s.spawn(move |_| *square = i * i);
    ///     }
    /// });
    /// assert_eq!(squares[7], 49);
    /// ```
    #[inline]
    pub fn spawn(&self, task: impl FnOnce(&Scope<'s>) + Send + 's) {
        let closure = Self::erase(task);
        // SAFETY: the closure lives for `'s`, which outlives the finish.
        unsafe { self.share.spawn(closure) }
    }

    /// Queues `task` at `place`. X10 writes this `at (place) async`.
    ///
    /// At this place it is the same as [`spawn`](Self::spawn). If `place` is dead, the task is
    /// dropped and the finish reports [`DeadPlace`](crate::FailureKind::DeadPlace).
    ///
    /// Under an SPMD finish, a task that came from another place, or descends from one that did,
    /// may only spawn where it is. If it names another place, it unwinds from this call, and the
    /// finish reports [`SpmdViolation`](crate::FailureKind::SpmdViolation).
    ///
    /// # Panics
    ///
    /// If the runtime has no such place.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Runtime, finish, here, places};
    ///
    /// let mut seen = [0; 3];
    /// Runtime::builder().places(3).build()?.run(|| {
    ///     finish(|s| {
    ///         for (place, slot) in places().zip(&mut seen) {
    ///             s.async_at(place, |_| *slot = here().index());
    ///         }
    ///     })
    /// });
    /// assert_eq!(seen, [0, 1, 2]);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    #[track_caller]
    pub fn async_at(&self, place: Place, task: impl FnOnce(&Scope<'s>) + Send + 's) {
        if !self.must_send_to(place) {
            return self.spawn(task);
        }
        let (worker, group) = (self.share.worker(), self.share.group_ptr());
        let root = self.share.group().finish();
        // SAFETY: the root waits for what is sent under it, and `'s` outlives the root.
        let task = unsafe { Task::new(&worker.arena, root, Self::erase(task)) };
        // SAFETY: a scope is only lent to a running task or body, and the rule was checked.
        unsafe { driver::send(worker, group, place, task) }
    }

    /// Whether `target` is another place. Unwinds if a task may not be sent there.
    #[track_caller]
    fn must_send_to(&self, target: Place) -> bool {
        let (worker, group) = (self.share.worker(), self.share.group());
        let here = worker.pool().place;
        if ptr::eq(worker.world().site(target), worker.site()) {
            return false;
        }
        if driver::is_confined(worker.world(), group) {
            // Recorded first, so that catching the unwind doesn't lose it.
            group.fail([Failure::spmd_violation(here, target)]);
            unwind::halt(Vec::new());
        }
        true
    }

    #[inline]
    fn erase(task: impl FnOnce(&Scope<'s>) + Send + 's) -> impl FnOnce(&Share) + Send + 's {
        // SAFETY: a task is given a share of the finish that it was spawned under.
        move |share| task(unsafe { Self::from_share(share) })
    }
}

impl fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope")
            .field("place", &self.share.worker().pool().place)
            .finish_non_exhaustive()
    }
}
