//! Keeping a join or a loop from aborting the process, which a second panic in one unwinding does.

use std::mem;
use std::ops::{Deref, DerefMut};
use std::panic::AssertUnwindSafe;

use super::{context, finish, here, pass_up};
use crate::base::error::{Failure, FinishError};
use crate::base::sync;
use crate::base::unwind::Payload;
use crate::places::World;
use crate::scheduler::{Rules, Worker};

/// A user's value that may be dropped by an unwinding. If its destructor panics, that is a failure of
/// the finish around it.
pub(crate) struct Guarded<T>(Option<T>);

impl<T> Guarded<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self(Some(value))
    }

    /// Drops values one by one, so that any number of their destructors may panic.
    #[inline]
    pub(crate) fn drop_each(values: impl Iterator<Item = T>) {
        if mem::needs_drop::<T>() {
            values.map(Self::new).for_each(drop);
        }
    }

    #[inline]
    pub(crate) fn into_inner(mut self) -> T {
        self.0.take().expect("only this and `drop` take the value")
    }
}

impl<T> Deref for Guarded<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.as_ref().expect("the value stays until the end")
    }
}

impl<T> DerefMut for Guarded<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("the value stays until the end")
    }
}

impl<T> Drop for Guarded<T> {
    #[inline]
    fn drop(&mut self) {
        if mem::needs_drop::<T>()
            && let Some(value) = self.0.take()
            && let Err(payload) = sync::catch_unwind(AssertUnwindSafe(|| drop(value)))
        {
            report(payload);
        }
    }
}

#[cold]
fn report(payload: Payload) {
    let failures = context::with_seated(|worker| match worker {
        Some(worker) => worker.relay().failures(payload),
        None => Failure::panic(here(), payload).into(),
    });
    if let Some(error) = FinishError::new(failures) {
        pass_up(error);
    }
}

/// Calls `f` under a finish, which takes the panics of the [`Guarded`] values in it. If the thread is
/// unwinding, that finish is a clean-up.
#[track_caller]
pub(crate) fn shelter<R>(f: impl FnOnce() -> R) -> R {
    finish(|s| {
        let worker = s.frame().worker();
        let _clean_up = needs_clean_up(worker).then(|| {
            s.frame().group().set_rules(Rules {
                is_clean_up: true,
                ..Rules::default()
            });
            worker.pool().open_clean_up()
        });
        f()
    })
}

/// Whether a death could halt a task that this thread, being in a destructor, cannot do without.
#[inline]
pub(super) fn needs_clean_up(worker: &Worker) -> bool {
    #[cold]
    fn is_exposed(worker: &Worker) -> bool {
        World::of(worker).is_resilient() && !worker.with_group(|group| group.is_clean_up())
    }
    sync::panicking() && is_exposed(worker)
}
