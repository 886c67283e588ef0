//! Remote tasks: values that travel encoded, and so can reach a place in another process.
//!
//! They are encoded, checked and decoded on every way, even within one place, so that a program
//! meets the same failures on in-process places as on a cluster.

mod block;
mod body;
mod codec;
mod launch;
#[cfg(feature = "mpi")]
mod mpi;
mod registry;
mod settings;

use std::panic::{self, AssertUnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::context::Turn;
use crate::api::{Scope, try_finish};
use crate::base::error::{Failures, FinishError};
use crate::base::place::Place;
use crate::base::unwind;
use crate::places::World;
use crate::scheduler::Worker;
use body::Body;
use codec::Fallible;
use registry::Encoded;
use settings::Settings;

/// A task that is a value rather than a closure, so that it can run in another process.
///
/// [Register](crate::Builder::register) the type, and then [send](Scope::send) or [`call`] it.
///
/// Tasks and their values are encoded with [postcard], which does not describe its data. So a type
/// that needs that, as `#[serde(untagged)]` and `#[serde(flatten)]` do, cannot travel.
///
/// # Examples
///
/// ```
/// use async_finish::{Place, RemoteTask, Runtime, Scope, call};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Serialize, Deserialize)]
/// struct Sum(Vec<u64>);
///
/// impl RemoteTask for Sum {
///     type Output = u64;
///
///     fn run(self, _: &Scope<'_>) -> u64 {
///         self.0.iter().sum()
///     }
/// }
///
/// let builder = Runtime::builder().places(2).register::<Sum>();
/// let sum = builder.launch(|_| call(Place::new(1), Sum(vec![1, 2, 3])))??;
/// assert_eq!(sum, 6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait RemoteTask: Serialize + DeserializeOwned + Send + 'static {
    /// What [`call`] brings home. [`Scope::send`] drops it where it was made.
    type Output: Serialize + DeserializeOwned + Send + 'static;

    /// Does the work, at the place that the task was sent to.
    ///
    /// Like any task it may spawn and send others through `scope`, and open finishes of its own.
    fn run(self, scope: &Scope<'_>) -> Self::Output;
}

impl<'s> Scope<'s> {
    /// Queues `task` at `place`, as [`async_at`](Self::async_at) does a closure.
    ///
    /// The value is encoded and dropped here, and a copy runs there. If its type is not registered,
    /// it won't encode or decode, or it is above the [limit](crate::Builder::max_encoded_size), the
    /// finish reports [`Undeliverable`](crate::FailureKind::Undeliverable), and the caller goes on.
    ///
    /// # Panics
    ///
    /// If the runtime has no such place. SPMD's rule applies as it does to `async_at`.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::{RemoteTask, Runtime, Scope, finish, here, places};
    ///
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Greet(String);
    ///
    /// impl RemoteTask for Greet {
    ///     type Output = ();
    ///
    ///     fn run(self, _: &Scope<'_>) {
    ///         println!("{} from {}", self.0, here());
    ///     }
    /// }
    ///
    /// Runtime::builder().places(4).register::<Greet>().launch(|_| {
    ///     finish(|s| places().for_each(|place| s.send(place, Greet("hello".into()))));
    /// })?;
    /// # Ok::<(), async_finish::BuildError>(())
    /// ```
    #[track_caller]
    pub fn send<T: RemoteTask>(&self, place: Place, task: T) {
        #[cfg(feature = "mpi")]
        if self.world().config.rank.is_some() && self.must_send_to(place) {
            return mpi::abroad::send(self, place, task, None);
        }
        self.send_nearby(place, task, None);
    }

    /// Sends `task` to a place in this process. Its value goes to `answer`, if that is given.
    #[inline]
    #[track_caller]
    fn send_nearby<T: RemoteTask>(
        &self,
        place: Place,
        task: T,
        answer: Option<&'s mut Option<Body>>,
    ) {
        let mut encoded = Encoded::blank();
        if !encoded.fill(self, task) {
            // A bad place and a breach of SPMD's rule are not forgiven for that.
            self.must_send_to(place);
            return;
        }
        self.async_at(place, move |s| {
            if encoded.run(s, answer.is_some())
                && let Some(answer) = answer
            {
                *answer = Some(encoded.body);
            }
        });
    }

    /// Calls `f`, whose failure or panic becomes one of this finish.
    #[inline]
    fn attempt<R>(&self, f: impl FnOnce() -> Fallible<R>) -> Option<R> {
        let mut value = None;
        self.frame().catch(|| match f() {
            Ok(made) => value = Some(made),
            Err(failure) => self.frame().fail((*failure).into()),
        });
        value
    }

    #[inline]
    fn settings(&self) -> &Settings {
        Settings::of(&self.world().config)
    }
}

/// Runs `task` at `place` and returns its value, as [`try_at`](crate::try_at) does for a closure.
///
/// This is a finish, so it also waits for the tasks that `task` spawns and sends.
///
/// # Errors
///
/// If any of those tasks fails, `place` is dead or dies before it has reported their end, or the
/// task or its value is [`Undeliverable`](crate::FailureKind::Undeliverable).
///
/// # Panics
///
/// If the runtime has no such place.
///
/// # Examples
///
/// ```
/// use async_finish::{FailureKind, Place, RemoteTask, Runtime, Scope, call, here};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Where;
///
/// impl RemoteTask for Where {
///     type Output = Place;
///
///     fn run(self, _: &Scope<'_>) -> Place {
///         here()
///     }
/// }
///
/// let there = Place::new(1);
/// let runtime = Runtime::builder().places(2).register::<Where>().build()?;
/// assert_eq!(runtime.run(|| call(there, Where))?, there);
///
/// let unprepared = Runtime::builder().places(2).build()?;
/// let error = unprepared.run(|| call(there, Where)).unwrap_err();
/// assert_eq!(error.failures()[0].kind(), FailureKind::Undeliverable);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[track_caller]
pub fn call<T: RemoteTask>(place: Place, task: T) -> Result<T::Output, FinishError> {
    let turn = Turn::take();
    // A bad place is the caller's mistake, not a failure of the call.
    World::of(turn.worker()).site(place);

    let answer = ask(turn.worker(), place, task)?.expect("a call that succeeds has a value");
    match panic::catch_unwind(AssertUnwindSafe(|| codec::decode(answer))) {
        Ok(value) => value.map_err(|failure| FinishError::of(*failure)),
        Err(payload) => match FinishError::new(turn.worker().relay().failures(payload)) {
            Some(error) => Err(error),
            // No panic, but the end of the calling task, whose place has died.
            None => unwind::halt(Failures::default()),
        },
    }
}

/// Runs `task` at `place` under a finish of its own, and returns its value, still encoded.
#[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
fn ask<T: RemoteTask>(worker: &Worker, place: Place, task: T) -> Result<Option<Body>, FinishError> {
    #[cfg(feature = "mpi")]
    if let Some(cluster) = mpi::Cluster::of(World::of(worker))
        && place != worker.place()
    {
        return mpi::abroad::ask(cluster, place, task);
    }
    let mut answer = None;
    try_finish(|s| s.send_nearby(place, task, Some(&mut answer)))?;
    Ok(answer)
}
