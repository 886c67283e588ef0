//! `join`: a finish over two closures, with nothing on the heap.

use std::mem::{self, MaybeUninit};
use std::panic::AssertUnwindSafe;
use std::thread;

use super::guarded::needs_clean_up;
use super::{Guarded, Verdict, context, shelter};
use crate::base::sync;
use crate::base::trace::Origin;
use crate::base::unwind::{AbortOnUnwind, Payload};
use crate::scheduler::{Fork, Outcome, Worker};

/// Runs `a` and `b`, in parallel if a worker is free, and returns both results.
///
/// `a` runs on the calling thread. So does `b`, afterwards, unless another worker of this place
/// has taken it. As with [`finish`](crate::finish), a lock may be held across the call.
///
/// # Panics
///
/// If either closure does, once both have ended. A lone panic is raised again with its own
/// payload, and two as a [`FinishError`](crate::FinishError).
///
/// Also if this starts the global runtime, and that fails or one of its variables is bad.
///
/// # Examples
///
/// ```
/// fn sum(values: &[u64]) -> u64 {
///     if values.len() <= 16 {
///         return values.iter().sum();
///     }
///     let (left, right) = values.split_at(values.len() / 2);
///     let (a, b) = async_finish::join(|| sum(left), || sum(right));
///     a + b
/// }
/// assert_eq!(sum(&[1; 1000]), 1000);
/// ```
// Out of line, for the same reason as `finish`.
#[inline(never)]
#[track_caller]
pub fn join<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    // SAFETY: the worker is only used in this frame.
    let Some(worker) = unsafe { context::running() }.filter(|worker| !needs_clean_up(worker))
    else {
        return join_in_shelter(a, b);
    };
    let origin = Origin::current();
    let mut fork = MaybeUninit::uninit();
    let fork = fork.as_mut_ptr();

    let guard = AbortOnUnwind;
    // SAFETY: the thread has its turn, and each path below takes the fork back or waits for it.
    let top = unsafe { Fork::offer(fork, worker, move || origin.run(b)) };
    let a = sync::catch_unwind(AssertUnwindSafe(a));
    // SAFETY: `offer` returned this top, and this is the only attempt.
    let b = a
        .is_ok()
        .then(|| unsafe { Fork::take_back(fork, worker, top) });
    guard.disarm();

    match (a, b.flatten()) {
        (Ok(a), Some(b)) if !mem::needs_drop::<A>() => (a, b()),
        // If `b` unwound past `a`, a panic in that destructor would abort the process.
        (Ok(a), Some(b)) => match sync::catch_unwind(AssertUnwindSafe(b)) {
            Ok(b) => (a, b),
            Err(payload) => raise_panic(worker, a, payload),
        },
        // SAFETY: the fork was not taken back.
        (a, _) => unsafe { await_fork(worker, fork, a) },
    }
}

#[cold]
#[track_caller]
fn raise_panic<A>(worker: &Worker, a: A, payload: Payload) -> ! {
    let mut verdict = Verdict::new(worker);
    verdict.note::<()>(Err(payload));
    verdict.discard(a).raise()
}

/// For a thread that has no turn yet, or is unwinding.
#[cold]
#[inline(never)]
#[track_caller]
fn join_in_shelter<A: Send, B: Send>(
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (a, b) = shelter(|| {
        let (a, b) = join(a, b);
        (Guarded::new(a), Guarded::new(b))
    });
    (a.into_inner(), b.into_inner())
}

/// Finishes a join in which `b` stays a task.
///
/// # Safety
///
/// As for `Fork::wait`.
#[cold]
#[inline(never)]
#[track_caller]
unsafe fn await_fork<A, B: Send, F: FnOnce() -> B + Send>(
    worker: &Worker,
    fork: *mut Fork<F, B>,
    a: thread::Result<A>,
) -> (A, B) {
    let (guard, mut verdict) = (AbortOnUnwind, Verdict::new(worker));
    let a = verdict.note(a);
    // SAFETY: promised by the caller.
    let (root, outcome) = unsafe { Fork::wait(fork, worker) };
    // SAFETY: the one task has ended.
    unsafe { verdict.collect(&root) };
    guard.disarm();

    match (a, outcome) {
        (Some(a), Outcome::Returned(b)) if verdict.is_success() || verdict.must_return() => (a, b),
        (a, b) => verdict.discard(a).discard(b).raise(),
    }
}
