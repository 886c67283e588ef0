//! What the runtime asks of the operating system, each with a portable fallback.

mod affinity;
#[cfg(feature = "mpi")]
mod exit;
#[cfg(feature = "mpi")]
mod fuse;
mod probe;
mod process;
mod stack;

use std::io::{self, Write};

pub(crate) use affinity::{allowed_cpus, pin_to};
#[cfg(feature = "mpi")]
pub(crate) use exit::exit_now;
#[cfg(feature = "mpi")]
pub(crate) use fuse::Fuse;
pub(crate) use probe::Probe;
pub(crate) use process::Process;
pub(crate) use stack::stack_floor;

/// Writes `text` in one piece. If that fails, there is nowhere left to say so.
pub(crate) fn write_stderr(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}
