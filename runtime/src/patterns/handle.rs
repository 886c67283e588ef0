//! Tasks that return a value.

use std::fmt;
use std::sync::Arc;

use super::awaited::Awaited;
use super::inputs::Inputs;
use super::promise::{Promise, Stage, State};
use crate::api::Scope;
use crate::api::signal::Signal;
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::scheduler::Receipt;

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

/// Waits for the value of a task that [`Scope::future`], [`Scope::future_at`] or
/// [`Scope::future_after`] spawned.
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
    pub(super) state: Arc<Signal<State<T>>>,
    pub(super) task: Awaited,
    /// What the task starts after, if anything.
    pub(super) inputs: Option<Arc<Inputs>>,
}

impl<T> TaskHandle<T> {
    fn new(scope: &Scope<'_>, state: Arc<Signal<State<T>>>, receipt: Receipt) -> Self {
        Self {
            state,
            task: Awaited::new(scope.world(), receipt),
            inputs: None,
        }
    }

    /// Waits for the task to return, but not for the tasks that it spawned.
    ///
    /// If the task is queued at this place, it runs now. Otherwise this thread parks and another
    /// stands in, within
    /// [`max_threads_per_place`](crate::Builder::max_threads_per_place). If the task has
    /// [inputs](Scope::future_after), this first waits for each of them in the same way.
    ///
    /// # Errors
    ///
    /// If the task panicked, was lost with a place, or was
    /// [`Cancelled`](crate::FailureKind::Cancelled), or if that befell one of its inputs. A panic's
    /// payload goes to the finish.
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
        if let Some(inputs) = self.inputs {
            inputs.wait();
        }
        let is_queued = |state: &State<T>| matches!(state.stage, Stage::Queued);
        let outcome = self.task.wait(&self.state, is_queued, State::take);
        outcome.unwrap_or_else(|| Err(self.task.loss()))
    }
}

impl<T> fmt::Debug for TaskHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskHandle")
            .field("place", &self.task.place())
            .finish_non_exhaustive()
    }
}
