//! Between panics and failures: catching one as the other, and raising it again.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::panic::AssertUnwindSafe;
use std::{fmt, mem, ptr};

use crate::base::error::{self, Failure, Failures, FinishError};
use crate::base::os;
use crate::base::place::Place;
use crate::base::sync;

pub(crate) type Payload = Box<dyn Any + Send>;

/// The payload that ends a task for the runtime's own reasons: its place died, or it broke
/// SPMD's rule. It passes through the task's open finishes, and collects their failures.
pub(crate) struct Halt(Failures);

pub(crate) fn halt(failures: Failures) -> ! {
    sync::resume_unwind(Box::new(Halt(failures)))
}

/// Turns one thread's panics into failures and back, without losing where they happened.
pub(crate) struct Relay {
    here: Place,
    /// The panics that may be unwinding, outermost first. A destructor of one can raise the next.
    raised: RefCell<Vec<Relayed>>,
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
            raised: RefCell::default(),
        }
    }

    /// The failures that a caught payload stands for.
    #[cold]
    pub(crate) fn failures(&self, payload: Payload) -> Failures {
        let place = self.place_of(&*payload);
        self.forget_if_caught();
        match payload.downcast::<Halt>() {
            Ok(halt) => halt.0,
            Err(payload) => match payload.downcast::<FinishError>() {
                Ok(error) => (*error).into(),
                Err(payload) => Failure::panic(place, payload).into(),
            },
        }
    }

    fn place_of(&self, payload: &(dyn Any + Send)) -> Place {
        let (mut raised, payload) = (self.raised.borrow_mut(), Fingerprint::of(payload));
        let index = raised.iter().rposition(|raised| raised.payload == payload);
        let relayed = index.and_then(|index| raised.drain(index..).next());
        relayed.map_or(self.here, |relayed| relayed.place)
    }

    /// If the thread is not unwinding, the user has caught all that is left.
    fn forget_if_caught(&self) {
        if !sync::panicking() {
            self.raised.borrow_mut().clear();
        }
    }

    /// Unwinds with the payload of a panic that happened at `place`.
    pub(crate) fn resume(&self, place: Place, payload: Payload) -> ! {
        let relayed = Relayed {
            place,
            payload: Fingerprint::of(&*payload),
        };
        self.forget_if_caught();
        self.raised.borrow_mut().push(relayed);
        sync::resume_unwind(payload)
    }
}

/// Drops failures that no finish will report, whatever their payloads' destructors do.
#[cold]
pub(crate) fn void(failures: Failures) {
    for failure in failures.into_vec() {
        if let Err(payload) = sync::catch_unwind(AssertUnwindSafe(|| drop(failure))) {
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

/// Prints a line on stderr. It cannot panic, and never waits for stderr's lock or its reader.
#[cold]
pub(crate) fn warn(message: fmt::Arguments<'_>) {
    os::post_to_stderr(line(message));
}

/// Prints the line that a process exits with, however long that takes.
#[cold]
pub(crate) fn last_words(message: fmt::Arguments<'_>) {
    os::write_stderr(&line(message));
}

#[cold]
pub(crate) fn abort(message: fmt::Arguments<'_>) -> ! {
    last_words(message);
    sync::abort()
}

fn line(message: fmt::Arguments<'_>) -> String {
    format!("async-finish: {message}\n")
}
