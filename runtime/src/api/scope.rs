//! The handle through which tasks are spawned.

use std::marker::PhantomData;
use std::{fmt, ptr};

use crate::base::error::{Failure, Failures};
use crate::base::place::Place;
use crate::base::trace::Origin;
use crate::base::unwind;
use crate::places::transport::Cargo;
use crate::places::{World, driver};
use crate::scheduler::{Deferred, Frame, Receipt, Task, TaskId};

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
    frame: Frame,
    /// If `'s` could shrink, a task could borrow from the body, which ends first.
    invariant: PhantomData<fn(&'s ()) -> &'s ()>,
}

impl<'s> Scope<'s> {
    /// # Safety
    ///
    /// `'s` outlives the finish that `frame` belongs to.
    #[inline]
    pub(crate) unsafe fn from_frame(frame: &Frame) -> &Self {
        // SAFETY: a scope is a transparent wrapper of a frame.
        unsafe { &*ptr::from_ref(frame).cast() }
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
        // SAFETY: the closure lives for `'s`, which outlives the finish.
        unsafe { self.frame.spawn(Self::erase(task)) };
    }

    /// Like [`spawn`](Self::spawn), but the tasks that are spawned this way under one finish, at one
    /// place, start in the order of their spawning.
    ///
    /// They go through the place's shared queue, so `spawn` is cheaper.
    ///
    /// # Examples
    ///
    /// ```
    /// let order = &std::sync::Mutex::new(Vec::new());
    /// async_finish::Finish::new().limit(1).run(|s| {
    ///     s.spawn(|s| (0..5).for_each(|i| s.spawn_fifo(move |_| order.lock().unwrap().push(i))));
    /// })?;
    /// assert_eq!(*order.lock().unwrap(), [0, 1, 2, 3, 4]);
    /// # Ok::<(), async_finish::FinishError>(())
    /// ```
    pub fn spawn_fifo(&self, task: impl FnOnce(&Scope<'s>) + Send + 's) {
        // SAFETY: the closure lives for `'s`, which outlives the finish.
        unsafe { self.frame.spawn_in_order(Self::erase(task)) };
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
    /// If the runtime has no such place, or it is in another process, where no closure can go.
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
        if self.must_send_to(place) {
            self.send_closure::<false>(place, task);
        } else {
            self.spawn(task);
        }
    }

    /// Drops this finish's unstarted tasks unrun, at all places, and any that are spawned later.
    ///
    /// Running tasks go on, and so do the finishes that they open; they can ask
    /// [`is_cancelled`](crate::is_cancelled). Cancelling is no failure: the finish waits for them
    /// and returns as usual. A task at a dead place cancels nothing. Another process goes on
    /// starting tasks until the news has reached it.
    ///
    /// # Examples
    ///
    /// ```
    /// let found = std::sync::OnceLock::new();
    /// async_finish::finish(|s| {
    ///     for n in 0..1000 {
    ///         let found = &found;
    ///         s.spawn(move |s| {
    ///             if n * n == 1369 {
    ///                 found.set(n).unwrap();
    ///                 s.cancel();
    ///             }
    ///         });
    ///     }
    /// });
    /// assert_eq!(found.get(), Some(&37));
    /// ```
    pub fn cancel(&self) {
        let pool = self.frame.worker().pool();
        if !pool.is_dead() {
            pool.cancel(self.frame.group());
        }
    }

    /// Whether this finish has been [cancelled](Self::cancel). The function
    /// [`is_cancelled`](crate::is_cancelled) asks the finishes around it too.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::finish(|s| {
    ///     assert!(!s.is_cancelled());
    ///     s.cancel();
    ///     assert!(s.is_cancelled());
    /// });
    /// ```
    pub fn is_cancelled(&self) -> bool {
        self.frame.group().is_cancelled()
    }

    pub(crate) fn frame(&self) -> &Frame {
        &self.frame
    }

    #[inline]
    pub(crate) fn world(&self) -> &World {
        World::of(self.frame.worker())
    }

    /// Like `spawn`, for a task that can be waited for alone.
    pub(crate) fn spawn_named(&self, task: impl FnOnce(&Scope<'s>) + Send + 's) -> Receipt {
        // SAFETY: the closure lives for `'s`, which outlives the finish.
        unsafe { self.frame.spawn_named(Self::erase(task), false) }
    }

    /// Like `spawn_named`, but leaves it to the caller to have the task queued.
    pub(crate) fn defer(&self, task: impl FnOnce(&Scope<'s>) + Send + 's) -> (Deferred, Receipt) {
        // SAFETY: the closure lives for `'s`, which outlives the finish.
        unsafe { self.frame.defer(Self::erase(task)) }
    }

    /// Like `async_at`, for a task that can be waited for alone. Such tasks start in order.
    #[track_caller]
    pub(crate) fn spawn_named_at(
        &self,
        place: Place,
        task: impl FnOnce(&Scope<'s>) + Send + 's,
    ) -> Receipt {
        if self.must_send_to(place) {
            return Receipt::for_inbox(&self.frame, self.send_closure::<true>(place, task), place);
        }
        // SAFETY: the closure lives for `'s`, which outlives the finish.
        unsafe { self.frame.spawn_named(Self::erase(task), true) }
    }

    /// Sends a task to a place that `must_send_to` has approved.
    #[inline]
    #[track_caller]
    fn send_closure<const NAMED: bool>(
        &self,
        place: Place,
        task: impl FnOnce(&Scope<'s>) + Send + 's,
    ) -> TaskId {
        let (world, arena) = (self.world(), self.frame.worker().arena());
        if world.config.rank.is_some() {
            refuse_closure(place);
        }
        let root = self.frame.group().finish();
        // SAFETY: the root waits for what is sent under it, and `'s` outlives the root.
        let task = unsafe { Task::new::<NAMED, _>(arena, root, Self::erase(task)) };
        let (id, task) = (task.id(), self.frame.for_the_way(task));
        driver::send(world, &self.frame, place, Cargo::Closure(task));
        id
    }

    /// Whether `target` is another place. Unwinds if a task may not be sent there.
    #[inline]
    #[track_caller]
    pub(crate) fn must_send_to(&self, target: Place) -> bool {
        let (here, group) = (self.frame.worker().place(), self.frame.group());
        if target == here {
            return false;
        }
        let world = self.world();
        world.check_place(target);
        if driver::is_confined(world, group) {
            // Recorded first, so that catching the unwind doesn't lose it.
            self.frame
                .fail(Failure::spmd_violation(here, target).into());
            unwind::halt(Failures::default());
        }
        true
    }

    #[inline]
    fn erase(task: impl FnOnce(&Scope<'s>) + Send + 's) -> impl FnOnce(&Frame) + Send + 's {
        let origin = Origin::current();
        move |frame| {
            // SAFETY: a task is given a frame of the finish that it was spawned under.
            let scope = unsafe { Self::from_frame(frame) };
            origin.run(|| task(scope));
        }
    }
}

#[cold]
#[track_caller]
fn refuse_closure(place: Place) -> ! {
    panic!(
        "cannot send a closure to {place}, which is in another process; send a `#[remote]` function or a `RemoteTask` with \
         `Scope::send` or `call`"
    )
}

impl fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope")
            .field("place", &self.frame.worker().place())
            .finish_non_exhaustive()
    }
}
