//! Between panics and failures: catching one as the other, and raising it again.

use std::any::{Any, TypeId};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::{fmt, mem, process, ptr};

use crate::base::error::{self, Failure, FinishError};
use crate::base::os;
use crate::base::place::Place;

pub(crate) type Payload = Box<dyn Any + Send>;

/// The payload that ends a task for the runtime's own reasons: its place died, or it broke
/// SPMD's rule. It passes through the task's open finishes, and collects their failures.
pub(crate) struct Halt(Vec<Failure>);

pub(crate) fn halt(failures: Vec<Failure>) -> ! {
    panic::resume_unwind(Box::new(Halt(failures)))
}

/// Turns one thread's panics into failures and back, without losing where they happened.
pub(crate) struct Relay {
    here: Place,
    last: Cell<Option<Box<Relayed>>>,
}

/// A lone panic that was raised again with its own payload, which cannot carry its place.
struct Relayed {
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

impl Relay {
    pub(crate) fn new(here: Place) -> Self {
        Self {
            here,
            last: Cell::new(None),
        }
    }

    /// The failures that a caught payload stands for.
    #[cold]
    pub(crate) fn failures(&self, payload: Payload) -> Vec<Failure> {
        let relayed = self.last.take();
        let payload = match payload.downcast::<Halt>() {
            Ok(halt) => return halt.0,
            Err(payload) => payload,
        };
        match payload.downcast::<FinishError>() {
            Ok(error) => error.into_failures(),
            Err(payload) => {
                let relayed =
                    relayed.filter(|relayed| relayed.payload == Fingerprint::of(&*payload));
                let place = relayed.map_or(self.here, |relayed| relayed.place);
                vec![Failure::panic(place, payload)]
            }
        }
    }

    /// Ties a payload to its place before the thread runs tasks, which may relay panics of their own.
    #[cold]
    pub(crate) fn attribute(&self, payload: Payload) -> Payload {
        if payload.is::<Halt>() {
            return payload;
        }
        Box::new(FinishError::new(self.failures(payload)).expect("a panic is a failure"))
    }

    /// Drops a result that a failure has made void, adding its destructor's panic to the error.
    pub(crate) fn discard<T>(&self, value: T, error: FinishError) -> FinishError {
        match panic::catch_unwind(AssertUnwindSafe(|| drop(value))) {
            Ok(()) => error,
            Err(payload) => error.and(self.failures(payload)),
        }
    }

    /// Unwinds with the payload of a panic that happened at `place`.
    pub(crate) fn resume(&self, place: Place, payload: Payload) -> ! {
        let relayed = Relayed {
            place,
            payload: Fingerprint::of(&*payload),
        };
        self.last.set(Some(Box::new(relayed)));
        panic::resume_unwind(payload)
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
