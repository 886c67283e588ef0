//! The task's end of a handle.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use super::inputs::Link;
use crate::api::signal::Signal;
use crate::api::{Scope, context};
use crate::base::error::{Failure, FinishError};
use crate::base::place::Place;
use crate::base::sync;
use crate::places::World;

/// What a task and its handle share.
pub(super) struct State<T> {
    pub(super) stage: Stage<T>,
    /// Who is to hear of the task's start and end, if its handle has become an input.
    pub(super) dependant: Option<Link>,
}

pub(super) enum Stage<T> {
    Queued,
    Running,
    /// `None` once it has been taken.
    Done(Option<Result<T, FinishError>>),
}

impl<T> State<T> {
    /// The outcome, if there is one.
    pub(super) fn take(&mut self) -> Option<Result<T, FinishError>> {
        match &mut self.stage {
            Stage::Done(outcome) => outcome.take(),
            Stage::Queued | Stage::Running => None,
        }
    }
}

/// Gives an answer even if it is only dropped.
pub(super) struct Promise<T> {
    state: Arc<Signal<State<T>>>,
    /// The places whose death can lose the task: its target, and its source.
    route: [Place; 2],
}

impl<T> Promise<T> {
    pub(super) fn new(route: [Place; 2]) -> (Self, Arc<Signal<State<T>>>) {
        let state = Arc::new(Signal::new(State {
            stage: Stage::Queued,
            dependant: None,
        }));
        let other_end = Arc::clone(&state);
        (Self { state, route }, other_end)
    }

    pub(super) fn keep<'s>(self, scope: &Scope<'s>, task: impl FnOnce(&Scope<'s>) -> T) {
        let dependant = self.state.with(|state| {
            state.stage = Stage::Running;
            state.dependant.clone()
        });
        if let Some(dependant) = dependant {
            dependant.start();
        }
        let frame = scope.frame();
        let result = sync::catch_unwind(AssertUnwindSafe(|| task(scope))).map_err(|payload| {
            let failures = frame.worker().relay().failures(payload);
            let error = FinishError::for_handle(&failures, self.route[0]);
            frame.fail(failures);
            error
        });
        if !frame.worker().pool().is_dead() {
            self.answer(result);
        }
    }

    /// Fails the handle, and not the finish.
    pub(super) fn refuse(self, error: FinishError) {
        self.answer(Err(error));
    }

    fn answer(&self, outcome: Result<T, FinishError>) {
        self.state.update(|state| {
            state.stage = Stage::Done(Some(outcome));
            true
        });
    }

    /// Why the task has given no answer.
    fn excuse(&self) -> Failure {
        let dead = context::with_seated(|worker| {
            let world = World::of(worker?);
            let is_dead =
                |&place: &Place| place.index() < world.config.places && world.is_dead(place);
            self.route.into_iter().find(is_dead)
        });
        dead.map_or_else(|| Failure::cancelled(self.route[0]), Failure::dead_place)
    }
}

impl<T> Drop for Promise<T> {
    fn drop(&mut self) {
        let mut dependant = None;
        self.state.update(|state| {
            dependant = state.dependant.take();
            if matches!(state.stage, Stage::Done(_)) {
                return false;
            }
            state.stage = Stage::Done(Some(Err(FinishError::of(self.excuse()))));
            true
        });
        if let Some(dependant) = dependant {
            dependant.end();
        }
    }
}
