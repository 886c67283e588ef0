//! Panics in a model, and its failure.
//!
//! std counts panics by the real thread, so to it every thread of a model is unwinding while one is.
//! This module notes which, as far as it sees panics begin and end.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, UnwindSafe};
use std::thread;

use super::engine::{self, ThreadId};
use super::os;
use crate::base::error;

type Reporter = Box<dyn FnOnce(String)>;

std::thread_local! {
    /// The thread of each panic that is known to be on its way.
    static UNWINDING: RefCell<Vec<ThreadId>> = const { RefCell::new(Vec::new()) };
    static REPORTER: Cell<Option<Reporter>> = const { Cell::new(None) };
}

pub(super) fn reset() {
    UNWINDING.take();
}

/// Notes that the calling thread is about to unwind with `payload`.
pub(crate) fn note_panic(payload: &(dyn Any + Send)) {
    // The engine may be in no state to tell the thread.
    if verdict(payload).is_none() {
        let thread = engine::current().id();
        UNWINDING.with_borrow_mut(|threads| threads.push(thread));
    }
}

fn verdict(payload: &(dyn Any + Send)) -> Option<&str> {
    error::message_of(payload).filter(|message| engine::is_verdict(message))
}

/// A panic that nobody is known to have raised may be the caller's.
pub(crate) fn panicking() -> bool {
    if !thread::panicking() {
        // The user's code has caught those that are left.
        reset();
        return false;
    }
    let me = engine::current().id();
    UNWINDING.with_borrow(|threads| threads.is_empty() || threads.contains(&me))
}

pub(crate) fn resume_unwind(payload: Box<dyn Any + Send>) -> ! {
    if !thread::panicking() {
        reset();
    }
    note_panic(&*payload);
    panic::resume_unwind(payload)
}

/// The engine's verdict is no failure of a task, and ends the search.
pub(crate) fn catch_unwind<R>(f: impl FnOnce() -> R + UnwindSafe) -> thread::Result<R> {
    panic::catch_unwind(f).inspect_err(|payload| {
        if let Some(verdict) = verdict(&**payload) {
            fail(verdict.to_owned());
        }
        let me = engine::current().id();
        UNWINDING.with_borrow_mut(|threads| {
            let caught = threads.iter().rposition(|&thread| thread == me);
            caught.map(|index| threads.remove(index));
        });
    })
}

/// Fails the model, where a real runtime would end the process.
pub(crate) fn abort() -> ! {
    fail(os::take_stderr().concat())
}

/// Sets what [`fail`] calls.
pub(crate) fn report_to(reporter: impl FnOnce(String) + 'static) {
    REPORTER.set(Some(Box::new(reporter)));
}

/// Reports a failure, and stops the real thread for good.
///
/// Threads that are stuck in a finish can be neither ended nor unwound, as tasks borrow from their
/// frames. So they stay as they are.
pub(crate) fn fail(message: String) -> ! {
    let Some(report) = REPORTER.take() else {
        panic!("{message}");
    };
    report(message);
    loop {
        thread::park();
    }
}
