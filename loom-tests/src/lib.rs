//! loom models of the runtime.
//!
//! This crate compiles the runtime's own source files, and swaps three of its modules: `sync` for
//! one on loom, and `os` and `global` for ones that keep nothing from one interleaving to the next.
//!
//! `cargo test -p loom-tests` runs the quick tier, and `ASYNC_FINISH_TIER=full` raises the bounds.
//! Each model prints its preemption bound, its interleavings and its time.

#![cfg(test)]
#![expect(unexpected_cfgs, reason = "the runtime's features stay off")]

#[path = "../../runtime/src/at.rs"]
mod at;
#[path = "../../runtime/src/blocking.rs"]
mod blocking;
#[path = "../../runtime/src/builder.rs"]
mod builder;
#[path = "../../runtime/src/config.rs"]
mod config;
#[path = "../../runtime/src/context.rs"]
mod context;
#[path = "../../runtime/src/deaths.rs"]
mod deaths;
#[path = "../../runtime/src/driver/mod.rs"]
mod driver;
#[path = "../../runtime/src/error.rs"]
mod error;
#[path = "../../runtime/src/finish.rs"]
mod finish;
#[path = "../../runtime/src/join.rs"]
mod join;
#[path = "../../runtime/src/kill.rs"]
mod kill;
#[path = "../../runtime/src/patterns/mod.rs"]
mod patterns;
#[path = "../../runtime/src/place.rs"]
mod place;
#[path = "../../runtime/src/pool/mod.rs"]
mod pool;
#[path = "../../runtime/src/runtime.rs"]
mod runtime;
#[path = "../../runtime/src/scope.rs"]
mod scope;
#[path = "../../runtime/src/task/mod.rs"]
mod task;
#[path = "../../runtime/src/trace.rs"]
mod trace;
#[path = "../../runtime/src/transport/mod.rs"]
mod transport;
#[path = "../../runtime/src/unwind.rs"]
mod unwind;
#[path = "../../runtime/src/worker/mod.rs"]
mod worker;
#[path = "../../runtime/src/world.rs"]
mod world;

// The stand-ins.
mod global;
mod os;
mod sync;

mod explore;
mod models;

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
pub use runtime::{Runtime, Stats};
pub use scope::Scope;
