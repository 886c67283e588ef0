//! Tasks that return a value.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use super::signal::Signal;
use crate::error::{Failure, FinishError};
use crate::worker::{Receipt, Share, Worker};
use crate::{Place, Scope, context, unwind};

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
        let (share, here) = (self.share(), self.share().worker().pool().place);
        let (promise, state) = Promise::new([here, here]);
        let task = self.new_task::<true>(move |s| promise.keep(s, task));
        let receipt = Receipt::for_deque(share, task.id());
        share.queue(task);
        TaskHandle::new(share, state, receipt)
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
        let (share, is_remote) = (self.share(), self.must_send_to(place));
        let (promise, state) = Promise::new([place, share.worker().pool().place]);
        let task = move |s: &Scope<'s>| promise.keep(s, task);
        share.group().keep_order();
        let id = if is_remote {
            self.send_closure::<true>(place, task)
        } else {
            let task = self.new_task::<true>(task);
            let id = task.id();
            share.worker().submit(task);
            id
        };
        TaskHandle::new(share, state, Receipt::for_inbox(share, id, place))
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
    fn new(share: &Share, state: Arc<Signal<State<T>>>, receipt: Receipt) -> Self {
        Self {
            state,
            receipt,
            world: share.worker().world().address(),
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
            let worker = worker.filter(|worker| worker.world().address() == self.world);
            match worker {
                Some(worker) if !worker.current().is_null() => self.wait_as(worker),
                _ => self.state.wait(|state| self.outcome(state, worker)),
            }
        })
    }

    /// Waits on a thread that has a turn in the task's runtime.
    fn wait_as(&self, worker: &Worker) -> Result<T, FinishError> {
        let ready = |state: &mut State<T>| self.outcome(state, Some(worker));
        let is_queued = || self.state.with(|state| matches!(state, State::Queued));

        worker.start_queued(&self.receipt, is_queued);
        self.state.poll(Some(worker), ready).unwrap_or_else(|| {
            let park = || {
                worker.doze(&self.receipt, is_queued);
                worker.start_queued(&self.receipt, is_queued);
            };
            let unparker = &worker.seat().unparker;
            self.state.sleep(Some(worker), unparker, park, ready)
        })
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
        let is_lost = worker?.world().site(place).is_dead();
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
        let share = scope.share();
        let result = panic::catch_unwind(AssertUnwindSafe(|| task(scope))).map_err(|payload| {
            let failures = unwind::failures(share.worker(), payload);
            let copies = failures.iter().map(Failure::without_payload).collect();
            share.group().fail(failures);
            // A task halted by SPMD's rule has left its failure with the group.
            FinishError::new(copies)
                .unwrap_or_else(|| FinishError::of(Failure::halted(self.route[0])))
        });
        if !share.worker().site().is_dead() {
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
                let sites = worker?.world().sites();
                let is_dead =
                    |place: &Place| sites.get(place.index()).is_some_and(|site| site.is_dead());
                self.route.into_iter().find(is_dead)
            });
            let failure =
                dead.map_or_else(|| Failure::cancelled(self.route[0]), Failure::dead_place);
            *state = State::Done(Some(Err(FinishError::of(failure))));
            true
        });
    }
}
