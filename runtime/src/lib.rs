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
//! # Features
//!
//! With `tracing`, a task runs in the `tracing` span that was current where it was spawned, at
//! any place. It is off by default.

// The public API.
mod at;
mod blocking;
mod builder;
mod error;
mod finish;
mod join;
mod kill;
mod place;
#[cfg(feature = "serde")]
mod remote;
mod runtime;
mod scope;

// Loops, reductions, clocks and the like, on top of that.
mod patterns;

// What it stands on, from the top down.
mod context;
mod driver;
mod pool;
mod task;
mod transport;
mod worker;

// What all of those share.
mod config;
mod deaths;
mod global;
mod os;
mod sync;
mod trace;
mod unwind;
mod world;

pub use finish_protocols::{ParseProtocolError, Protocol};

pub use at::{at, try_at};
pub use blocking::blocking;
pub use builder::{BuildError, Builder};
pub use error::{Failure, FailureKind, FinishError};
pub use finish::{finish, finish_with, try_finish};
pub use join::join;
pub use kill::{KillError, kill};
pub use patterns::{
    Clock, Items, Parallel, PlaceLocal, Reducer, TaskHandle, broadcast, finish_reduce, parallel,
    resilient_map,
};
pub use place::{Place, here, places};
#[cfg(feature = "serde")]
pub use remote::{RemoteTask, call};
pub use runtime::{Runtime, Stats};
pub use scope::Scope;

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
    #[doc = include_str!("../../docs/resilience.md")]
    struct Resilience;
    #[cfg(feature = "serde")]
    #[doc = include_str!("../../docs/cluster.md")]
    struct Cluster;
}
