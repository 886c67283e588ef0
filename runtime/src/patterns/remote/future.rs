//! Remote tasks that return a value later.

use std::fmt;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;

use super::fail;
use crate::api::Scope;
use crate::base::error::{Failure, FinishError};
use crate::base::place::Place;
use crate::cluster::{Body, Encoded, RemoteTask, Reply, Request, attempt, codec};
use crate::patterns::TaskHandle;

impl Scope<'_> {
    /// Like [`send`](Self::send), and returns a handle to the task's value.
    ///
    /// No thread waits for the task until the handle's owner does. So this is the way to have
    /// thousands under way, where each [`call`](crate::call) would keep a thread.
    ///
    /// # Panics
    ///
    /// If the runtime has no such place. SPMD's rule applies as it does to `async_at`.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{Runtime, finish, places, remote};
    ///
    /// #[remote]
    /// fn square(n: usize) -> usize {
    ///     n * n
    /// }
    ///
    /// let squares: Vec<_> = Runtime::builder().places(4).launch(|_| {
    ///     finish(|s| {
    ///         let start = |place| s.remote_future(place, square::task(place.index()));
    ///         let futures: Vec<_> = places().map(start).collect();
    ///         futures.into_iter().map(|future| future.wait().unwrap()).collect()
    ///     })
    /// })?;
    /// assert_eq!(squares, [0, 1, 4, 9]);
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    #[track_caller]
    pub fn remote_future<T: RemoteTask>(&self, place: Place, task: T) -> RemoteFuture<T::Output> {
        // A bad place and a breach of SPMD's rule come before the task's own faults.
        self.must_send_to(place);
        let outcome = match attempt(|| Encoded::of(self.settings(), task)) {
            Ok(task) => Outcome::of(self, place, task),
            Err(error) => {
                let failures = error.into();
                let copy = FinishError::for_handle(&failures, place);
                self.frame().fail(failures);
                Outcome::Unsent(copy)
            }
        };
        let value = PhantomData;
        RemoteFuture {
            outcome,
            place,
            value,
        }
    }
}

/// Waits for the value of a task that [`Scope::remote_future`] sent.
///
/// The task belongs to its finish like any other: the finish waits for it and reports its failure,
/// whether the handle is waited on or dropped.
///
/// # Examples
///
/// ```
/// #[async_finish::remote]
/// fn refuse() -> u8 {
///     panic!("no value")
/// }
///
/// let result = async_finish::try_finish(|s| {
///     let error = s.remote_future(async_finish::here(), refuse::task()).wait().unwrap_err();
///     assert_eq!(error.failures()[0].message(), Some("no value"));
/// });
/// assert!(result.is_err());
/// ```
#[must_use = "use `send` for a task whose value is not needed"]
pub struct RemoteFuture<T> {
    outcome: Outcome,
    place: Place,
    value: PhantomData<fn() -> T>,
}

/// Where a task's value is to be had, still encoded.
pub(super) enum Outcome {
    Near(TaskHandle<Result<Body, FinishError>>),
    Far(Reply),
    Unsent(FinishError),
}

impl Outcome {
    #[track_caller]
    pub(super) fn of(scope: &Scope<'_>, place: Place, mut task: Encoded) -> Self {
        if !scope.is_abroad(place) {
            return Self::Near(scope.future_at(place, move |s| {
                let refuse = |failure: Box<Failure>| fail(FinishError::of(*failure));
                task.run(s, Request::plain(true)).unwrap_or_else(refuse);
                Ok(task.body)
            }));
        }
        let send = move |s: &Scope<'_>| Self::Far(s.send_for_reply(place, task));
        match scope.frame().limit() {
            // A task here holds its permit, so that a waiter can lend its own, as to any future.
            Some(_) => Self::Near(scope.future(move |s| send(s).wait())),
            None => send(scope),
        }
    }

    pub(super) fn wait(self) -> Result<Body, FinishError> {
        match self {
            Self::Near(handle) => handle.wait()?,
            Self::Far(reply) => reply.wait_for_elsewhere(Option::take, |_| None),
            Self::Unsent(error) => Err(error),
        }
    }
}

impl<T: DeserializeOwned + 'static> RemoteFuture<T> {
    /// Waits for the task to return, but not for the tasks that it spawned.
    ///
    /// # Errors
    ///
    /// If the task panicked, was lost with a place or was [`Cancelled`](crate::FailureKind::Cancelled),
    /// or it or its value is [`Undeliverable`](crate::FailureKind::Undeliverable). The value is decoded
    /// here, so only this reports one that won't decode.
    ///
    /// # Panics
    ///
    /// Never; but like every wait, it unwinds at a dead place.
    ///
    /// # Examples
    ///
    /// ```
    /// #[async_finish::remote]
    /// fn answer() -> u32 {
    ///     42
    /// }
    ///
    /// let future = async_finish::finish(|s| s.remote_future(async_finish::here(), answer::task()));
    /// assert_eq!(future.wait().unwrap(), 42);
    /// ```
    pub fn wait(self) -> Result<T, FinishError> {
        let body = self.outcome.wait()?;
        attempt(|| codec::decode(body))
    }
}

impl<T> fmt::Debug for RemoteFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RemoteFuture")
            .field("place", &self.place)
            .finish_non_exhaustive()
    }
}
