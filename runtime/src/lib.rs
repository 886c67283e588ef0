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
//! A closure cannot leave its process. With the `serde` feature, a `RemoteTask` is a value that
//! can, and with the `mpi` feature, `Builder::launch` makes each rank of an MPI job a place.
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
//! any place. With `rayon`, [`parallel`] takes rayon's indexed parallel iterators. Both are off by
//! default.

// The layers, from the top down. Each imports only from those below it.
mod patterns;

#[cfg(feature = "serde")]
mod cluster;

mod api;

#[cfg_attr(
    not(feature = "mpi"),
    allow(dead_code, reason = "a part serves only MPI")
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
pub use cluster::{RemoteTask, call};
pub use patterns::{
    Atomic, Clock, Items, Job, Parallel, Pipeline, PlaceLocal, Reducer, TaskHandle, broadcast,
    finish_reduce, parallel, pipeline, resilient_map, sort, sort_by, sort_by_key, submit,
};
pub use places::Stats;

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
}
