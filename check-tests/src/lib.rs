//! Tests that go through `async_finish::check`, as a user's do.
//!
//! `model` tests that module itself, under both engines. `scheduler` runs programs of many threads and
//! tasks under shuttle. `ASYNC_FINISH_TIER=full` gives those a hundred times the schedules.

#![cfg(test)]

#[cfg(any(loom, shuttle))]
mod model;
#[cfg(shuttle)]
mod scheduler;
