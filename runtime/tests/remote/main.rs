//! Remote tasks, through the public API. With the `mpi` feature, they run on MPI ranks as well.

#[path = "../common/mod.rs"]
mod common;

mod dice;
mod tasks;

mod anywhere;
mod balance;
mod checkpoints;
mod data;
mod functions;
mod in_process;
mod iterate;
#[cfg(unix)]
mod launching;
mod rounds;
mod rules;
mod store;
mod teams;

#[cfg(feature = "mpi")]
mod deaths;
#[cfg(feature = "mpi")]
mod job;
#[cfg(feature = "mpi")]
mod ranks;
#[cfg(feature = "mpi")]
mod submitted;
#[cfg(feature = "mpi")]
mod wire;
