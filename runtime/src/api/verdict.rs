//! How a finish or a join that did not simply succeed turns out.

use std::panic::{self, AssertUnwindSafe};
use std::{mem, thread};

use super::context::{self, Turn};
use crate::base::error::{Failure, Failures, FinishError};
use crate::base::sync;
use crate::base::unwind::{self, Halt};
use crate::scheduler::{Group, Worker};

/// Gathers what has gone wrong. Each result is discarded through it before it unwinds, as a
/// destructor that panicked then would abort the process.
pub(crate) struct Verdict<'w> {
    worker: &'w Worker,
    failures: Failures,
    /// Whether the calling task is to end, rather than see an error.
    halts: bool,
    /// Whether the place is dead, so that nobody will hear of these failures.
    is_void: bool,
}

impl<'w> Verdict<'w> {
    pub(super) fn new(worker: &'w Worker) -> Self {
        Self {
            worker,
            failures: Failures::default(),
            halts: false,
            is_void: false,
        }
    }

    pub(crate) fn of(worker: &'w Worker, error: FinishError) -> Self {
        Self {
            failures: error.into(),
            ..Self::new(worker)
        }
    }

    /// Takes the value or the panic of some code. Call it before the thread runs any task.
    pub(super) fn note<R>(&mut self, result: thread::Result<R>) -> Option<R> {
        let note = |payload: unwind::Payload| {
            self.halts |= payload.is::<Halt>();
            self.failures.merge(self.worker.relay().failures(payload));
        };
        result.map_err(note).ok()
    }

    /// Adds the failures of a finish or a join.
    ///
    /// # Safety
    ///
    /// All of `root`'s tasks have ended, at every place.
    #[cold]
    pub(super) unsafe fn collect(&mut self, root: &Group) {
        let pool = self.worker.pool();
        if root.is_cancelled() {
            pool.end_cancellation();
        }
        // SAFETY: promised by the caller.
        self.failures.merge(unsafe { root.take_extra() });
        if pool.is_dead() {
            self.is_void = true;
            self.halts = may_halt();
        }
    }

    pub(super) fn is_success(&self) -> bool {
        self.failures.is_empty() && !self.halts && !self.is_void
    }

    /// Whether the place is dead, and yet the call is to return what it has.
    pub(super) fn must_return(&mut self) -> bool {
        if self.is_void {
            unwind::void(mem::take(&mut self.failures));
        }
        self.is_void && !self.halts
    }

    /// Drops a result that the failures have made void.
    pub(crate) fn discard<T>(mut self, value: T) -> Self {
        self.note(sync::catch_unwind(AssertUnwindSafe(|| drop(value))));
        self
    }

    /// For a verdict that is no success. Unwinds instead if the calling task is to end.
    pub(super) fn into_error(mut self) -> FinishError {
        if self.must_return() {
            return FinishError::of(Failure::dead_place(self.worker.place()));
        }
        if self.halts {
            unwind::halt(self.failures);
        }
        FinishError::new(self.failures).expect("something has failed")
    }

    /// Raises a lone panic with its own payload, and anything else as an error.
    #[cold]
    #[track_caller]
    pub(crate) fn raise(self) -> ! {
        let worker = self.worker;
        match self.into_error().into_lone_panic() {
            Ok((place, payload)) => worker.relay().resume(place, payload),
            Err(error) => {
                // With no finish around to catch it, this is the last chance to have it printed,
                // and the panic hook can only show a string.
                if !worker.is_in_finish() && !sync::panicking() {
                    let caller = panic::Location::caller();
                    let text = format!("the finish at {caller} failed: {error}");
                    drop(sync::catch_unwind(|| panic::panic_any(text)));
                }
                sync::resume_unwind(Box::new(error))
            }
        }
    }
}

/// Whether a death may unwind the calling code. Out of a destructor that a panic is running, or of a
/// task that such a destructor needs, that would abort the process.
pub(crate) fn may_halt() -> bool {
    let is_cleaning_up = |worker: &Worker, group: &Group| worker.pool().is_cleaning_up(group);
    !sync::panicking() && context::with_group(is_cleaning_up) != Some(true)
}

/// Raises an error, unless it is of deaths that a destructor has run into. The caller then passes it up.
pub(crate) fn raise_unless_fatal(error: FinishError) -> FinishError {
    if may_halt() || !error.is_only_deaths() {
        Verdict::of(Turn::take().worker(), error).raise();
    }
    error
}

/// Leaves failures that cannot be raised to the finish around the caller, or else prints them.
pub(crate) fn pass_up(error: FinishError) {
    let mut error = Some(error);
    context::with_group(|worker, group| {
        worker
            .pool()
            .fail(group, error.take().map(Failures::from).unwrap_or_default());
    });
    if let Some(error) = error {
        unwind::warn(format_args!("a clean-up failed: {error}"));
        unwind::void(error.into());
    }
}
