//! X10-style parallel programs: [`finish`] waits for every task spawned under it, at any depth
//! and place.
//!
//! ```
//! use async_finish::{Runtime, finish, here, places};
//!
//! let runtime = Runtime::builder().places(4).build()?;
//! let mut greetings = vec![String::new(); 4];
//! runtime.run(|| {
//!     finish(|s| {
//!         for (place, greeting) in places().zip(&mut greetings) {
//!             s.async_at(place, |_| *greeting = format!("hello from {}", here()));
//!         }
//!     })
//! });
//! assert_eq!(greetings[3], "hello from place 3");
//! # Ok::<(), async_finish::BuildError>(())
//! ```
//!
//! A [`Place`] is a work-stealing thread pool that adds a thread when one blocks. Tasks borrow
//! from the caller's stack, at any place. A waiting thread runs only the tasks that it waits for,
//! so locks may be held across [`finish`], [`join`] and [`at`]. Every failure is reported in a
//! [`FinishError`], and under a resilient [`Protocol`] a program survives the death of a place.
//!
//! # Places in other processes
//!
//! A closure cannot leave its process. With the `serde` feature, a call of a `#[remote]` function
//! can, and with the `mpi` feature, `Builder::launch` makes each rank of an MPI job a place.
//!
//! # Testing your program
//!
//! [`check`] runs a program in many schedules, and with deaths at any point, under loom or shuttle.
//!
//! # The global runtime
//!
//! Code outside [`Runtime::run`] uses a global runtime, which starts on first use. Set it up with
//! [`Builder::build_global`], or with these variables. Case and surrounding spaces don't matter.
//!
//! | Variable | Values | Default |
//! |---|---|---|
//! | `ASYNC_FINISH_PLACES` | 1 to 4096 | 1 |
//! | `ASYNC_FINISH_WORKERS` | 1 to 512, per place | CPUs / places, at least 1 |
//! | `ASYNC_FINISH_PROTOCOL` | `default`, `spmd`, `place0`, `optimistic` | `default` |
//!
//! Every runtime reads `ASYNC_FINISH_MEMBARRIER`. Set it to `off` where a sandbox forbids Linux's
//! `membarrier` call. Spawns then cost more, as they do on other systems.
//!
//! # Features
//!
//! With `tracing`, a task runs in the `tracing` span that was current where it was spawned, at
//! any place. With `rayon`, [`parallel`] takes rayon's indexed parallel iterators. `serde` and `mpi`
//! are described above. All are off by default.

#[cfg(all(loom, shuttle))]
compile_error!("async-finish runs on one engine at a time: give `--cfg loom` or `--cfg shuttle`");

// The layers, from the top down. Each imports only from those below it.
pub mod check;

mod patterns;

#[cfg(feature = "serde")]
mod cluster;

mod api;

#[cfg_attr(
    not(feature = "mpi"),
    allow(dead_code, unused_imports, reason = "a part serves only MPI")
)]
mod places;

#[cfg_attr(
    not(feature = "mpi"),
    allow(dead_code, unused_imports, reason = "as above")
)]
mod scheduler;

mod base;

pub use finish_protocols::{ParseProtocolError, Protocol};

pub use api::{
    Builder, Finish, KillError, Runtime, Scope, at, blocking, finish, finish_with, here,
    is_cancelled, join, kill, places, try_at, try_finish,
};
pub use base::build_error::BuildError;
pub use base::error::{Failure, FailureKind, FinishError};
pub use base::place::Place;
#[cfg(feature = "serde")]
pub use cluster::{Combine, RemoteTask, call};
#[cfg(feature = "serde")]
pub use patterns::remote::{
    Bag, BlockArray, CheckpointFault, Collector, Everywhere, Iterate, IterateError, Iterative,
    LocalBlock, Owner, PlaceHandle, Progress, RemoteFuture, ResilientStore, Team, balance,
    everywhere, finish_collect, iterate, remote_map,
};
pub use patterns::{
    Atomic, Clock, Items, Job, Parallel, Pipeline, PlaceLocal, Reducer, TaskHandle, broadcast,
    finish_reduce, parallel, pipeline, resilient_map, sort, sort_by, sort_by_key, submit,
};
pub use places::Stats;

/// Lets a plain function run at any place, in this process or another.
///
/// The function stays as it is. A type of the same name is made, whose
/// `name::task(arguments)` makes a [`RemoteTask`] for
/// [`Scope::send`], [`call`], [`Scope::remote_future`], [`everywhere`] and [`remote_map`]. There is
/// nothing to register. Ranks whose functions differ in name, types or text refuse to start.
///
/// | In the signature | Meaning |
/// |---|---|
/// | `x: T` | A serde value, which travels |
/// | `x: &T` | The same, but `task` takes it owned: a `String` for `&str`, a `Vec` for `&[T]`. Any other `T` must be `Clone` |
/// | `s: &Scope<'_>` | The task's scope, to spawn and send others under its finish |
/// | `team: &mut Team` | Its membership of a [`Team`] |
/// | `-> T` | A serde value, which travels back if it is wanted |
/// | `-> Result<T, FinishError>` | The same `T`. An error's failures go to the task's finish |
///
/// A long `Vec` of integers or floats travels as it lies in memory. It is copied once if it is inside
/// another value, and otherwise not at all. The function cannot be generic, or a method.
///
/// On an `impl` of [`Bag`] or [`Iterative`], the attribute lets every process run its methods.
///
/// # Examples
///
/// ```
/// # #![forbid(unsafe_code)]
/// use async_finish::{Place, Runtime, call, remote};
///
/// #[remote]
/// fn weighted_sum(values: &[f64], weight: f64) -> f64 {
///     weight * values.iter().sum::<f64>()
/// }
///
/// let task = weighted_sum::task(vec![1.0, 2.0], 10.0);
/// let there = Runtime::builder().places(2).launch(|_| call(Place::new(1), task))??;
/// assert_eq!(there, weighted_sum(&[1.0, 2.0], 10.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "serde")]
pub use finish_macros::remote;

/// For the code that `#[remote]` writes, and no part of the API.
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod __private {
    pub use linkme;

    pub use crate::cluster::{ASYNC_FINISH_TASKS, Call, Entry, Function, Membership};
    pub use crate::patterns::remote::team;
}

/// Compiles and runs the code in the README and the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/guide.md")]
    struct Guide;
    #[doc = include_str!("../../docs/patterns.md")]
    struct Patterns;
    #[doc = include_str!("../../docs/blocking.md")]
    struct Blocking;
    #[doc = include_str!("../../docs/waiting.md")]
    struct Waiting;
    #[doc = include_str!("../../docs/resilience.md")]
    struct Resilience;
    #[cfg(feature = "serde")]
    #[doc = include_str!("../../docs/cluster.md")]
    struct Cluster;
    #[cfg(feature = "serde")]
    #[doc = include_str!("../../docs/checkpoints.md")]
    struct Checkpoints;
}
