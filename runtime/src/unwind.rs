//! Between panics and failures: catching one as the other, and raising it again.

use std::any::{Any, TypeId};
use std::panic::{self, AssertUnwindSafe};
use std::{fmt, mem, process, ptr, thread};

use crate::error::{self, Failure, FinishError};
use crate::os;
use crate::place::Place;
use crate::task::Group;
use crate::worker::Worker;

pub(crate) type Payload = Box<dyn Any + Send>;

/// The payload that ends a task for the runtime's own reasons: its place died, or it broke
/// SPMD's rule. It passes through the task's open finishes, and collects their failures.
pub(crate) struct Halt(Vec<Failure>);

pub(crate) fn halt(failures: Vec<Failure>) -> ! {
    panic::resume_unwind(Box::new(Halt(failures)))
}

/// A lone panic that was raised again with its own payload, which cannot carry its place.
pub(crate) struct Relayed {
    place: Place,
    payload: Fingerprint,
}

/// Tells a payload from a later one at the same address, in case the user caught the first.
#[derive(PartialEq)]
struct Fingerprint {
    address: usize,
    kind: TypeId,
    message: Option<String>,
}

impl Fingerprint {
    fn of(payload: &(dyn Any + Send)) -> Self {
        Self {
            address: ptr::from_ref(payload).addr(),
            kind: payload.type_id(),
            message: error::message_of(payload).map(str::to_owned),
        }
    }
}

/// The failures that a caught payload stands for.
#[cold]
pub(crate) fn failures(worker: &Worker, payload: Payload) -> Vec<Failure> {
    let relayed = worker.relayed.take();
    let payload = match payload.downcast::<Halt>() {
        Ok(halt) => return halt.0,
        Err(payload) => payload,
    };
    match payload.downcast::<FinishError>() {
        Ok(error) => error.into_failures(),
        Err(payload) => {
            let relayed = relayed.filter(|relayed| relayed.payload == Fingerprint::of(&*payload));
            let place = relayed.map_or(worker.pool().place, |relayed| relayed.place);
            vec![Failure::panic(place, payload)]
        }
    }
}

/// Ties a payload to its place before the thread runs tasks, which may relay panics of their own.
#[cold]
pub(crate) fn attribute(worker: &Worker, payload: Payload) -> Payload {
    if payload.is::<Halt>() {
        return payload;
    }
    Box::new(FinishError::new(failures(worker, payload)).expect("a panic is a failure"))
}

/// How a finish whose tasks have all ended turned out, given its body's panic, if any.
///
/// Unwinds instead if the calling task is to end: it was halted, or its place is dead.
///
/// # Safety
///
/// All of `root`'s tasks have ended, at every place.
#[cold]
pub(crate) unsafe fn verdict(
    worker: &Worker,
    root: &Group,
    panic: Option<Payload>,
) -> Option<FinishError> {
    let halted = panic.as_ref().is_some_and(|payload| payload.is::<Halt>());
    let mut all = panic.map_or_else(Vec::new, |payload| failures(worker, payload));
    if root.is_cancelled() {
        worker.world().end_alert();
    }
    // SAFETY: promised by the caller.
    all.extend(unsafe { root.take_extra() });

    if worker.site().is_dead() {
        void(mem::take(&mut all));
        // Unwinding out of a destructor that a panic is running would abort the process.
        if !thread::panicking() {
            halt(all);
        }
        all.push(Failure::dead_place(worker.pool().place));
    } else if halted {
        halt(all);
    }
    FinishError::new(all)
}

/// Drops a result that a failure has made void, adding its destructor's panic to the error.
pub(crate) fn discard<T>(worker: &Worker, value: T, error: FinishError) -> FinishError {
    match panic::catch_unwind(AssertUnwindSafe(|| drop(value))) {
        Ok(()) => error,
        Err(payload) => error.and(failures(worker, payload)),
    }
}

/// Raises a lone panic with its own payload, and anything else as the error itself.
#[cold]
#[track_caller]
pub(crate) fn raise(worker: &Worker, error: FinishError) -> ! {
    match error.into_lone_panic() {
        Ok((place, payload)) => {
            let relayed = Relayed {
                place,
                payload: Fingerprint::of(&*payload),
            };
            worker.relayed.set(Some(Box::new(relayed)));
            panic::resume_unwind(payload)
        }
        Err(error) => {
            // With no finish around to catch it, this is the last chance to have it printed,
            // and the panic hook can only show a string.
            if worker.current().is_null() && !thread::panicking() {
                let caller = panic::Location::caller();
                let text = format!("the finish at {caller} failed: {error}");
                drop(panic::catch_unwind(|| panic::panic_any(text)));
            }
            panic::resume_unwind(Box::new(error))
        }
    }
}

/// Drops failures that no finish will report, whatever their payloads' destructors do.
#[cold]
pub(crate) fn void(failures: Vec<Failure>) {
    for failure in failures {
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| drop(failure))) {
            mem::forget(payload);
        }
    }
}

/// Guards runtime code that cannot unwind, because tasks may still borrow from frames below it.
pub(crate) struct AbortOnUnwind;

impl AbortOnUnwind {
    #[inline]
    pub(crate) fn disarm(self) {
        mem::forget(self);
    }
}

impl Drop for AbortOnUnwind {
    #[cold]
    fn drop(&mut self) {
        abort(format_args!("the runtime itself panicked, which is a bug"));
    }
}

/// Prints a line on stderr. Unlike `eprintln!`, it cannot panic.
#[cold]
pub(crate) fn warn(message: fmt::Arguments<'_>) {
    os::write_stderr(&format!("async-finish: {message}\n"));
}

#[cold]
pub(crate) fn abort(message: fmt::Arguments<'_>) -> ! {
    warn(message);
    process::abort()
}
