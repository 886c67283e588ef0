//! `finish` and its variants.

use std::thread;

use finish_protocols::Protocol;

use crate::api::context::{self, Turn};
use crate::api::{Scope, Verdict};
use crate::base::error::FinishError;
use crate::base::unwind::AbortOnUnwind;
use crate::places::driver;
use crate::scheduler::{Group, Worker};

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
// Out of line, so that a recursive caller stays small, and its base case is inlined in here.
#[inline(never)]
#[track_caller]
pub fn finish<'s, R>(body: impl FnOnce(&Scope<'s>) -> R) -> R {
    // SAFETY: the worker is only used in this frame.
    let Some(worker) = (unsafe { context::running() }) else {
        return finish_from_outside(body);
    };
    let root = worker.root(driver::tag(None));
    // SAFETY: the thread has its turn, and the root is new.
    match unsafe { run(worker, &root, body) } {
        Ok(value) => value,
        // SAFETY: that was `run`'s error.
        Err(result) => unsafe { conclude_or_raise(worker, &root, result) },
    }
}

#[cold]
#[inline(never)]
#[track_caller]
fn finish_from_outside<'s, R>(body: impl FnOnce(&Scope<'s>) -> R) -> R {
    let _turn = Turn::take();
    finish(body)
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
pub(super) fn try_run<'s, R>(
    protocol: Option<Protocol>,
    body: impl FnOnce(&Scope<'s>) -> R,
) -> Result<R, FinishError> {
    let turn = Turn::take();
    let worker = turn.worker();
    let root = worker.root(driver::tag(protocol));
    // SAFETY: the thread has its turn, and the root is new.
    unsafe { run(worker, &root, body) }.or_else(|result| {
        // SAFETY: that was `run`'s error.
        unsafe { conclude(worker, &root, result) }
            .map_err(|(value, verdict)| verdict.discard(value).into_error())
    })
}

/// # Safety
///
/// As for `Worker::finish`. The caller passes an error on to `conclude`.
#[inline]
unsafe fn run<'s, R>(
    worker: &Worker,
    root: &Group,
    body: impl FnOnce(&Scope<'s>) -> R,
) -> Result<R, thread::Result<R>> {
    // SAFETY: `'s` is the caller's, so it outlives the call that waits for the tasks.
    let body = |frame: &_| body(unsafe { Scope::from_frame(frame) });
    // SAFETY: promised by the caller.
    unsafe { worker.finish(root, body) }
}

/// # Safety
///
/// As for `conclude`.
#[cold]
#[inline(never)]
#[track_caller]
unsafe fn conclude_or_raise<R>(worker: &Worker, root: &Group, result: thread::Result<R>) -> R {
    // SAFETY: promised by the caller.
    match unsafe { conclude(worker, root, result) } {
        Ok(value) => value,
        Err((value, mut verdict)) => match value {
            Some(value) if verdict.must_return() => value,
            value => verdict.discard(value).raise(),
        },
    }
}

/// A failed finish: the body's value, if it returned one, and what went wrong.
type Failed<'w, R> = (Option<R>, Verdict<'w>);

/// Ends a finish that has shared tasks, went remote or failed, or whose place may have died.
///
/// # Safety
///
/// `run` has just returned `result` as its error for `root`.
#[cold]
unsafe fn conclude<'w, R>(
    worker: &'w Worker,
    root: &Group,
    result: thread::Result<R>,
) -> Result<R, Failed<'w, R>> {
    let (guard, mut verdict) = (AbortOnUnwind, Verdict::new(worker));
    let value = verdict.note(result);
    if value.is_none() {
        worker.pool().cancel_if_fails_fast(root);
    }
    // SAFETY: promised by the caller.
    unsafe { worker.end_finish(root) };
    driver::close(worker, root);
    // SAFETY: the local tasks have ended, and `close` waited for the rest.
    unsafe { verdict.collect(root) };
    guard.disarm();

    match value {
        Some(value) if verdict.is_success() => Ok(value),
        value => Err((value, verdict)),
    }
}
