//! A whole job on one thread, in virtual time: the wire's own code between a simulated MPI and a
//! runtime that only keeps books.
//!
//! A [`Plan`] says what befalls the job, and [`run`] plays it to the end. Whatever the plan, a run
//! panics on a packet that is out of order, changed or repeated, on one from a rank that has been
//! written off, on a peer that keeps more than its share of buffers, and on a rank that never exits.

mod job;
mod link;
mod network;
mod plan;
mod process;
mod sample;

pub(super) use job::{Fate, Report, run};
pub(super) use link::SimLink;
pub(super) use plan::{Act, Plan};
pub(super) use sample::{Shape, task};
