//! How a finish or a join that did not simply succeed turns out.

use std::panic::{self, AssertUnwindSafe};
use std::{mem, thread};

use crate::base::error::{Failure, FinishError};
use crate::base::unwind::{self, Halt, Payload};
use crate::places::World;
use crate::scheduler::{Group, Worker};

/// Takes apart what a body did. Call it before the thread runs any task.
pub(super) fn split<R>(worker: &Worker, result: thread::Result<R>) -> (Option<R>, Option<Payload>) {
    match result {
        Ok(value) => (Some(value), None),
        Err(payload) => (None, Some(worker.relay().attribute(payload))),
    }
}

/// The failures of a finish whose tasks have all ended, given its body's panic, if any.
///
/// Unwinds instead if the calling task is to end: it was halted, or its place is dead.
///
/// # Safety
///
/// All of `root`'s tasks have ended, at every place.
#[cold]
pub(super) unsafe fn collect(
    worker: &Worker,
    root: &Group,
    panic: Option<Payload>,
) -> Option<FinishError> {
    let halted = panic.as_ref().is_some_and(|payload| payload.is::<Halt>());
    let mut all = panic.map_or_else(Vec::new, |payload| worker.relay().failures(payload));
    if root.is_cancelled() {
        World::of(worker).end_alert();
    }
    // SAFETY: promised by the caller.
    all.extend(unsafe { root.take_extra() });

    if worker.pool().is_dead() {
        unwind::void(mem::take(&mut all));
        // Unwinding out of a destructor that a panic is running would abort the process.
        if !thread::panicking() {
            unwind::halt(all);
        }
        all.push(Failure::dead_place(worker.place()));
    } else if halted {
        unwind::halt(all);
    }
    FinishError::new(all)
}

/// Like `raise`, for a panic that was just caught.
#[cold]
#[track_caller]
pub(super) fn raise_panic<T>(worker: &Worker, void: T, payload: Payload) -> ! {
    let is_halt = payload.is::<Halt>();
    let mut failures = worker.relay().failures(payload);
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| drop(void))) {
        failures.extend(worker.relay().failures(payload));
    }
    if is_halt {
        unwind::halt(failures);
    }
    raise(
        worker,
        (),
        FinishError::new(failures).expect("a panic is a failure"),
    )
}

/// Drops a result that `error` has made void. Then raises a lone panic with its own payload, and
/// anything else as the error itself.
#[cold]
#[track_caller]
pub(crate) fn raise<T>(worker: &Worker, void: T, error: FinishError) -> ! {
    match worker.relay().discard(void, error).into_lone_panic() {
        Ok((place, payload)) => worker.relay().resume(place, payload),
        Err(error) => {
            // With no finish around to catch it, this is the last chance to have it printed,
            // and the panic hook can only show a string.
            if !worker.is_in_finish() && !thread::panicking() {
                let caller = panic::Location::caller();
                let text = format!("the finish at {caller} failed: {error}");
                drop(panic::catch_unwind(|| panic::panic_any(text)));
            }
            panic::resume_unwind(Box::new(error))
        }
    }
}
