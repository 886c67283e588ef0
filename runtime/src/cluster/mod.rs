//! Remote tasks: values that travel encoded, and so can reach a place in another process.
//!
//! They are encoded, checked and decoded on every way, even within one place, so that a program
//! meets the same failures on in-process places as on a cluster.

mod block;
mod body;
pub(crate) mod codec;
pub(crate) mod desk;
mod dispatch;
mod function;
#[cfg(test)]
pub(crate) mod fuzz;
mod launch;
mod launcher;
mod mark;
mod members;
#[cfg(feature = "mpi")]
mod mpi;
mod registry;
mod settings;
#[cfg(any(feature = "mpi", test))]
#[cfg_attr(
    not(feature = "mpi"),
    allow(dead_code, reason = "a part serves only MPI")
)]
mod traveller;
#[cfg(any(feature = "mpi", test))]
#[cfg_attr(
    not(feature = "mpi"),
    allow(dead_code, unused_imports, reason = "as above")
)]
mod wire;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use body::Body;
pub use codec::{Decoder, Encoder, Fallible};
pub(crate) use dispatch::{Reply, ask, ask_all, attempt, given};
pub use function::{Call, Combine, Function, Membership};
pub(crate) use members::Members;
pub use registry::{ASYNC_FINISH_TASKS, Entry};
pub(crate) use registry::{Encoded, Request};
pub(crate) use settings::Settings;

use crate::api::Scope;
use crate::api::context::Turn;
use crate::base::error::FinishError;
use crate::base::place::Place;
use crate::places::World;

/// A task that is a value rather than a closure, so that it can run in another process.
///
/// The easy way to make one is a [`#[remote]`](crate::remote) function. For a type of your own,
/// [register](crate::Builder::register) it, and then [send](Scope::send) or [`call`] it.
///
/// Tasks and their values are encoded with [postcard], which does not describe its data. So a type
/// that needs that cannot travel: `serde_json::Value`, and any that uses serde's `tag`, `untagged`,
/// `flatten` or `skip_serializing_if`.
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

    #[doc(hidden)]
    const __NEEDS_TEAM: bool = false;

    #[doc(hidden)]
    #[inline]
    fn __run(self, scope: &Scope<'_>, _: Membership<'_>) -> Self::Output {
        self.run(scope)
    }

    #[doc(hidden)]
    #[inline]
    fn __put(self, to: &mut Encoder<'_>) -> Fallible<()> {
        to.put(self)
    }

    #[doc(hidden)]
    #[inline]
    fn __take(from: &mut Decoder<'_>) -> Fallible<Self> {
        from.take()
    }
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
        self.dispatch(place, |blank| blank.fill(self.settings(), task));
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
    let world = World::of(turn.worker());
    world.check_place(place);

    let settings = Settings::of(&world.config);
    let answer = ask(world, place, |blank| blank.fill(settings, task))?;
    attempt(|| codec::decode(answer))
}
