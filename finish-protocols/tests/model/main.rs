//! Runs programs on the shipped state machines, and judges the runs.
//!
//! A [`program`] runs in a [`world`] of places and a [`network`], watched by an [`oracle`] that
//! knows nothing of the protocols. The [`simulator`] takes random paths through that world with
//! large programs, and the [`search`] takes every path with the small ones in [`models`].
//!
//! | Variable | Effect |
//! |---|---|
//! | `ASYNC_FINISH_TIER=full` | adds the larger searches |
//! | `ASYNC_FINISH_PROGRAMS=n` | simulates `n` programs |
//! | `ASYNC_FINISH_SEED=n` | simulates only that seed, and prints its trace |

mod handover;
mod models;
mod network;
mod oracle;
mod program;
mod search;
mod simulator;
mod world;
