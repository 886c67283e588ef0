//! loom models of the runtime.
//!
//! This crate compiles the runtime's own source files, and swaps two of its modules: `sync` for
//! one on loom, and `os` for one that keeps nothing from one interleaving to the next.
//!
//! `cargo test -p loom-tests` runs the quick tier, and `ASYNC_FINISH_TIER=full` raises the bounds.
//! Each model prints its preemption bound, its interleavings and its time.

#![cfg(test)]
#![expect(unexpected_cfgs, reason = "the runtime's features stay off")]

#[path = "../../runtime/src/api/mod.rs"]
mod api;
#[path = "../../runtime/src/patterns/mod.rs"]
mod patterns;
#[path = "../../runtime/src/places/mod.rs"]
#[allow(dead_code, unused_imports, reason = "a part serves only MPI")]
mod places;
#[path = "../../runtime/src/scheduler/mod.rs"]
#[allow(dead_code, unused_imports, reason = "a part serves only MPI")]
mod scheduler;

mod base;

mod explore;
mod models;

pub use finish_protocols::{ParseProtocolError, Protocol};

pub use api::{
    Builder, Finish, KillError, Runtime, Scope, at, blocking, finish, finish_with, here,
    is_cancelled, join, kill, places, try_at, try_finish,
};
pub use base::build_error::BuildError;
pub use base::error::{Failure, FailureKind, FinishError};
pub use base::place::Place;
pub use patterns::{
    Atomic, Clock, Items, Job, Parallel, Pipeline, PlaceLocal, Reducer, TaskHandle, broadcast,
    finish_reduce, parallel, pipeline, resilient_map, sort, sort_by, sort_by_key, submit,
};
pub use places::Stats;
