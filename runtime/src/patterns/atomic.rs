//! X10's `atomic` and `when`, for one value.

use std::time::Duration;
use std::{fmt, mem};

use crate::api::signal::must_halt;
use crate::api::{blocking, context};
use crate::base::error::Failures;
use crate::base::sync::{Parker, Spin, Unparker, UserGuard, UserMutex};
use crate::base::unwind;
use crate::places::World;
use crate::scheduler::Worker;

/// How long a thread tries for the lock before it gives up its turn.
const PATIENCE: Duration = Duration::from_micros(10);

/// A value that tasks use one at a time, and whose states they can wait for.
///
/// A panic doesn't poison it. It is not re-entrant: an action or a condition that uses the same
/// `Atomic`, or waits for a task that does, deadlocks.
///
/// # Examples
///
/// ```
/// use async_finish::{Atomic, finish};
///
/// let slot = Atomic::new(None);
/// finish(|s| {
///     s.spawn(|_| slot.atomic(|slot| *slot = Some(42)));
///     assert_eq!(slot.when(Option::is_some, Option::take), Some(42));
/// });
/// ```
pub struct Atomic<T>(UserMutex<Inner<T>>);

struct Inner<T> {
    value: T,
    /// The threads whose conditions have been false since the last action.
    waiters: Vec<Unparker>,
}

/// Wakes its threads when it is dropped.
struct Wake(Vec<Unparker>);

impl Drop for Wake {
    fn drop(&mut self) {
        self.0.iter().for_each(Unparker::unpark);
    }
}

impl<T> Atomic<T> {
    /// Wraps `value`.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::Atomic::new(7).atomic(|n| *n), 7);
    /// ```
    pub fn new(value: T) -> Self {
        let waiters = Vec::new();
        Self(UserMutex::new(Inner { value, waiters }))
    }

    /// Calls `action` with the value to itself. Each waiting [`when`](Self::when) then tests again.
    ///
    /// # Panics
    ///
    /// If `action` does. The value stays as it was left, and waiters test again all the same.
    ///
    /// # Examples
    ///
    /// ```
    /// let sum = async_finish::Atomic::new(0);
    /// async_finish::finish(|s| (0..4).for_each(|_| s.spawn(|_| sum.atomic(|sum| *sum += 2))));
    /// assert_eq!(sum.into_inner(), 8);
    /// ```
    pub fn atomic<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        act(self.lock(), action)
    }

    /// Waits until `condition` holds, and calls `action` as [`atomic`](Self::atomic) does, with no
    /// other action in between.
    ///
    /// The condition is tested again only after an action, so it should depend on the value alone.
    /// A task that must wait frees its turn at once, as in [`blocking`](crate::blocking). It keeps its
    /// thread, so the waiters have to fit in
    /// [`max_threads_per_place`](crate::Builder::max_threads_per_place).
    ///
    /// # Panics
    ///
    /// If either closure does. Like every wait, it also unwinds at a dead place.
    ///
    /// # Examples
    ///
    /// ```
    /// let order = &async_finish::Atomic::new(Vec::new());
    /// async_finish::finish(|s| {
    ///     for i in 0..4 {
    ///         s.spawn(move |_| order.when(|order| order.len() == i, |order| order.push(i)));
    ///     }
    /// });
    /// order.atomic(|order| assert_eq!(*order, [0, 1, 2, 3]));
    /// ```
    pub fn when<R>(
        &self,
        mut condition: impl FnMut(&T) -> bool,
        action: impl FnOnce(&mut T) -> R,
    ) -> R {
        let inner = context::with_seated(|worker| {
            if must_halt(worker) {
                return None;
            }
            let mut inner = self.lock();
            if condition(&inner.value) {
                return Some(inner);
            }
            let parker = Parker::new();
            inner.waiters.push(parker.unparker());
            drop(inner);
            blocking(|| self.sleep(worker, &parker, condition))
        });
        act(
            inner.unwrap_or_else(|| unwind::halt(Failures::default())),
            action,
        )
    }

    /// Unwraps the value.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::Atomic::new(7).into_inner(), 7);
    /// ```
    pub fn into_inner(self) -> T {
        self.0.into_inner().value
    }

    /// Parks a thread that is listed as a waiter, until `condition` holds. Returns `None` if it is
    /// to unwind instead.
    fn sleep(
        &self,
        worker: Option<&Worker>,
        parker: &Parker,
        mut condition: impl FnMut(&T) -> bool,
    ) -> Option<UserGuard<'_, Inner<T>>> {
        let _vigil = worker.map(|worker| World::of(worker).deaths.watch(parker.unparker()));
        while !must_halt(worker) {
            parker.park(None);
            if must_halt(worker) {
                break;
            }
            let mut inner = self.0.lock();
            if condition(&inner.value) {
                return Some(inner);
            }
            inner.waiters.push(parker.unparker());
        }
        None
    }

    #[inline]
    fn lock(&self) -> UserGuard<'_, Inner<T>> {
        self.0.try_lock().unwrap_or_else(|| self.lock_contended())
    }

    /// Behind a slow action, each stand-in would only block here too. So this leaves them to the
    /// monitor, which rations them, and frees the turn itself only where that replaces no thread.
    #[cold]
    fn lock_contended(&self) -> UserGuard<'_, Inner<T>> {
        let is_unwatched = |worker: &Worker| !World::of(worker).config.detect_blocking;
        if !context::with_seated(|worker| worker.is_some_and(is_unwatched)) {
            return self.0.lock();
        }
        let mut spin = Spin::new(PATIENCE);
        while spin.pause() {
            if let Some(inner) = self.0.try_lock() {
                return inner;
            }
        }
        blocking(|| self.0.lock())
    }
}

/// Calls `action`, unlocks, and then wakes the waiters, whether it returns or unwinds.
fn act<T, R>(mut inner: UserGuard<'_, Inner<T>>, action: impl FnOnce(&mut T) -> R) -> R {
    let _wake = Wake(mem::take(&mut inner.waiters));
    // As a later local, it is dropped first.
    let mut held = inner;
    action(&mut held.value)
}

impl<T: Default> Default for Atomic<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: fmt::Debug> fmt::Debug for Atomic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut tuple = f.debug_tuple("Atomic");
        match self.0.try_lock() {
            Some(inner) => tuple.field(&inner.value),
            None => tuple.field(&format_args!("<locked>")),
        };
        tuple.finish()
    }
}
