//! `finish` and its variants.

use std::panic::{self, AssertUnwindSafe};
use std::thread;

use finish_protocols::Protocol;

use crate::context::Turn;
use crate::driver;
use crate::error::FinishError;
use crate::scope::Scope;
use crate::task::Group;
use crate::unwind::{self, AbortOnUnwind};
use crate::worker::{Share, Worker};

/// Runs `body`, then waits for every task spawned under it, at any depth and place.
///
/// The body runs on the calling thread. While that waits, it runs only tasks that this finish
/// depends on, so it may hold a lock across the call. When the call returns or unwinds, every
/// task has ended and all that it captured has been dropped.
///
/// # Panics
///
/// If the body or any task fails, once all the others have ended. A lone panic is raised again
/// with its own payload, and anything else with a [`FinishError`] as the payload.
///
/// Also if this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// fn fib(n: u32) -> u64 {
///     if n < 2 {
///         return n.into();
///     }
///     let mut a = 0;
///     let b = async_finish::finish(|s| {
///         s.spawn(|_| a = fib(n - 1));
///         fib(n - 2)
///     });
///     a + b
/// }
/// assert_eq!(fib(20), 6765);
/// ```
#[inline]
#[track_caller]
pub fn finish<'s, R>(body: impl FnOnce(&Scope<'s>) -> R) -> R {
    let turn = Turn::take();
    let worker = turn.worker();
    match run(worker, None, body) {
        Ok(value) => value,
        // Only a dead place that is already unwinding gets here. Its results are void anyway.
        Err((Some(value), _)) if worker.site().is_dead() && thread::panicking() => value,
        Err((value, error)) => unwind::raise(worker, unwind::discard(worker, value, *error)),
    }
}

/// Like [`finish`], but returns the failures instead of panicking.
///
/// # Errors
///
/// If the body or any task failed. The error lists every failure.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// let mut survivor = false;
/// let result = async_finish::try_finish(|s| {
///     s.spawn(|_| panic!("only this task ends"));
///     s.spawn(|_| survivor = true);
/// });
/// assert!(result.is_err() && survivor);
/// ```
#[inline]
#[track_caller]
pub fn try_finish<'s, R>(body: impl FnOnce(&Scope<'s>) -> R) -> Result<R, FinishError> {
    try_run(None, body)
}

/// Like [`try_finish`], under the given protocol rather than the runtime's.
///
/// A resilient runtime uses its own protocol for every finish, whatever is asked for here.
/// SPMD's rule on spawning applies all the same.
///
/// # Errors
///
/// If the body or any task failed. The error lists every failure.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// use async_finish::{Protocol, finish_with, here, places};
///
/// finish_with(Protocol::Spmd, |s| {
///     for place in places() {
///         s.async_at(place, |_| println!("hello from {}", here()));
///     }
/// })?;
/// # Ok::<(), async_finish::FinishError>(())
/// ```
#[inline]
#[track_caller]
pub fn finish_with<'s, R>(
    protocol: Protocol,
    body: impl FnOnce(&Scope<'s>) -> R,
) -> Result<R, FinishError> {
    try_run(Some(protocol), body)
}

#[inline]
#[track_caller]
fn try_run<'s, R>(
    protocol: Option<Protocol>,
    body: impl FnOnce(&Scope<'s>) -> R,
) -> Result<R, FinishError> {
    let turn = Turn::take();
    let worker = turn.worker();
    run(worker, protocol, body).map_err(|(value, error)| unwind::discard(worker, value, *error))
}

/// A failed finish: the body's value, if it returned one, and the error.
type Failed<R> = (Option<R>, Box<FinishError>);

#[inline]
fn run<'s, R>(
    worker: &Worker,
    protocol: Option<Protocol>,
    body: impl FnOnce(&Scope<'s>) -> R,
) -> Result<R, Failed<R>> {
    let outer = worker.current();
    let root = Group::root(worker, protocol, Share::BATCH);
    // SAFETY: all the units are this thread's: one for the body, and the rest as credit.
    let share = unsafe { Share::new(worker, &root, Share::BATCH - 1) };
    // SAFETY: `'s` is the caller's, so it outlives this call, which waits for the tasks.
    let scope = unsafe { Scope::from_share(&share) };

    let guard = AbortOnUnwind;
    worker.set_current(&root);
    let result = panic::catch_unwind(AssertUnwindSafe(|| body(scope)))
        .map_err(|payload| unwind::attribute(worker, payload));
    share.end();
    worker.drain(&root, share);
    worker.set_current(outer);
    guard.disarm();

    match result {
        Ok(value) if root.extra().is_none() && !worker.site().is_dead() => Ok(value),
        // SAFETY: `drain` saw the local tasks end.
        result => unsafe { conclude(worker, &root, result) },
    }
}

/// Ends a finish that went remote or failed, or whose place died.
///
/// # Safety
///
/// The root's tasks at this place have ended.
#[cold]
unsafe fn conclude<R>(
    worker: &Worker,
    root: &Group,
    result: thread::Result<R>,
) -> Result<R, Failed<R>> {
    let guard = AbortOnUnwind;
    driver::close(worker, root);
    guard.disarm();

    let (value, panic) = match result {
        Ok(value) => (Some(value), None),
        Err(payload) => (None, Some(payload)),
    };
    // SAFETY: the local tasks had ended, and `close` waited for the rest.
    match (value, unsafe { unwind::verdict(worker, root, panic) }) {
        (value, Some(error)) => Err((value, Box::new(error))),
        (Some(value), None) => Ok(value),
        (None, None) => unreachable!("a body's panic is a failure"),
    }
}
