//! Tasks that return a value.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use super::signal::Signal;
use crate::api::{Scope, context};
use crate::base::error::{Failure, FinishError};
use crate::base::place::Place;
use crate::places::World;
use crate::scheduler::{Receipt, Worker};

impl<'s> Scope<'s> {
    /// Like [`spawn`](Self::spawn), and returns a handle to the task's value.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::finish(|s| {
    ///     let answer = s.future(|_| 6 * 7);
    ///     assert_eq!(answer.wait().unwrap(), 42);
    /// });
    /// ```
    pub fn future<T: Send + 's>(
        &self,
        task: impl FnOnce(&Scope<'s>) -> T + Send + 's,
    ) -> TaskHandle<T> {
        let here = self.frame().worker().place();
        let (promise, state) = Promise::new([here, here]);
        let receipt = self.spawn_named(move |s| promise.keep(s, task));
        TaskHandle::new(self, state, receipt)
    }

    /// Like [`async_at`](Self::async_at), and returns a handle to the task's value.
    ///
    /// The futures that one task spawns this way under one finish leave each place's queue in
    /// that order, this place's too. So the oldest is never stuck behind those that wait for it.
    ///
    /// # Panics
    ///
    /// If the runtime has no such place, or it is in another process.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Place, Runtime, finish, here};
    ///
    /// let there = Place::new(1);
    /// let runtime = Runtime::builder().places(2).build()?;
    /// let place = runtime.run(|| finish(|s| s.future_at(there, |_| here()).wait()))?;
    /// assert_eq!(place, there);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn future_at<T: Send + 's>(
        &self,
        place: Place,
        task: impl FnOnce(&Scope<'s>) -> T + Send + 's,
    ) -> TaskHandle<T> {
        let (promise, state) = Promise::new([place, self.frame().worker().place()]);
        let receipt = self.spawn_named_at(place, move |s| promise.keep(s, task));
        TaskHandle::new(self, state, receipt)
    }
}

/// Waits for the value of a task that [`Scope::future`] or [`Scope::future_at`] spawned.
///
/// The task belongs to its finish like any other: the finish waits for it and reports its
/// failure, whether the handle is waited on or dropped.
///
/// # Examples
///
/// ```
/// let result = async_finish::try_finish(|s| {
///     let error = s.future(|_| panic!("no value")).wait().unwrap_err();
///     assert_eq!(error.failures()[0].message(), Some("no value"));
/// });
/// assert!(result.is_err());
/// ```
#[must_use = "use `spawn` for a task whose value is not needed"]
pub struct TaskHandle<T> {
    state: Arc<Signal<State<T>>>,
    receipt: Receipt,
    /// The address of the task's runtime.
    world: usize,
}

enum State<T> {
    Queued,
    Running,
    /// `None` once the waiter has taken it.
    Done(Option<Result<T, FinishError>>),
}

impl<T> TaskHandle<T> {
    fn new(scope: &Scope<'_>, state: Arc<Signal<State<T>>>, receipt: Receipt) -> Self {
        Self {
            state,
            receipt,
            world: scope.world().address(),
        }
    }

    /// Waits for the task to return, but not for the tasks that it spawned.
    ///
    /// If the task is queued at this place, it runs now. Otherwise this thread parks and another
    /// stands in, within
    /// [`max_threads_per_place`](crate::Builder::max_threads_per_place).
    ///
    /// # Errors
    ///
    /// If the task panicked, was lost with a place, or was
    /// [`Cancelled`](crate::FailureKind::Cancelled). A panic's payload goes to the finish.
    ///
    /// # Panics
    ///
    /// Never; but like every wait, it unwinds at a dead place.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::finish(|s| {
    ///     let base = s.future(|_| 20);
    ///     let sum = s.future(|_| base.wait().unwrap() + 22);
    ///     assert_eq!(sum.wait().unwrap(), 42);
    /// });
    /// ```
    pub fn wait(self) -> Result<T, FinishError> {
        context::with_seated(|worker| {
            let worker = worker.filter(|worker| World::of(worker).address() == self.world);
            match worker {
                Some(worker) if worker.has_turn() => self.wait_as(worker),
                Some(worker) => {
                    let is_queued = || self.is_queued();
                    context::with_group(|_, group| {
                        worker.lend_permit(group, &self.receipt, is_queued)
                    });
                    self.state.wait(|state| self.outcome(state, Some(worker)))
                }
                None => self.state.wait(|state| self.outcome(state, None)),
            }
        })
    }

    /// Waits on a thread that has a turn in the task's runtime.
    fn wait_as(&self, worker: &Worker) -> Result<T, FinishError> {
        let ready = |state: &mut State<T>| self.outcome(state, Some(worker));
        let is_queued = || self.is_queued();

        worker.run_queued(&self.receipt, is_queued);
        self.state.poll(Some(worker), ready).unwrap_or_else(|| {
            let park = || {
                worker.park_for_task(&self.receipt, is_queued);
                worker.run_queued(&self.receipt, is_queued);
            };
            let unparker = worker.unparker();
            self.state.sleep(Some(worker), unparker, park, ready)
        })
    }

    fn is_queued(&self) -> bool {
        self.state.with(|state| matches!(state, State::Queued))
    }

    fn outcome(
        &self,
        state: &mut State<T>,
        worker: Option<&Worker>,
    ) -> Option<Result<T, FinishError>> {
        if let State::Done(result) = state {
            return result.take();
        }
        // A dead place's task may run on for long, and its value would be void.
        let place = self.receipt.place;
        let is_lost = World::of(worker?).is_dead(place);
        is_lost.then(|| Err(FinishError::of(Failure::dead_place(place))))
    }
}

impl<T> fmt::Debug for TaskHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskHandle")
            .field("place", &self.receipt.place)
            .finish_non_exhaustive()
    }
}

/// The task's end of a handle. It gives an answer even if it is only dropped.
struct Promise<T> {
    state: Arc<Signal<State<T>>>,
    /// The places whose death can lose the task: its target, and its source.
    route: [Place; 2],
}

impl<T> Promise<T> {
    fn new(route: [Place; 2]) -> (Self, Arc<Signal<State<T>>>) {
        let state = Arc::new(Signal::new(State::Queued));
        let other_end = Arc::clone(&state);
        (Self { state, route }, other_end)
    }

    fn keep<'s>(self, scope: &Scope<'s>, task: impl FnOnce(&Scope<'s>) -> T) {
        self.state.with(|state| *state = State::Running);
        let frame = scope.frame();
        let result = panic::catch_unwind(AssertUnwindSafe(|| task(scope))).map_err(|payload| {
            let failures = frame.worker().relay().failures(payload);
            let copies = failures.iter().map(Failure::without_payload).collect();
            frame.fail(failures);
            // A task halted by SPMD's rule has left its failure with the group.
            FinishError::new(copies)
                .unwrap_or_else(|| FinishError::of(Failure::halted(self.route[0])))
        });
        if !frame.worker().pool().is_dead() {
            self.state.update(|state| {
                *state = State::Done(Some(result));
                true
            });
        }
    }
}

impl<T> Drop for Promise<T> {
    fn drop(&mut self) {
        self.state.update(|state| {
            if matches!(state, State::Done(_)) {
                return false;
            }
            let dead = context::with_seated(|worker| {
                let world = World::of(worker?);
                let is_dead =
                    |&place: &Place| place.index() < world.config.places && world.is_dead(place);
                self.route.into_iter().find(is_dead)
            });
            let failure =
                dead.map_or_else(|| Failure::cancelled(self.route[0]), Failure::dead_place);
            *state = State::Done(Some(Err(FinishError::of(failure))));
            true
        });
    }
}
