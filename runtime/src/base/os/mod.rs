//! What the runtime asks of the operating system, each with a portable fallback.

mod affinity;
mod barrier;
mod probe;
mod process;
mod stack;

use std::io::{self, Write};

pub(crate) use affinity::{allowed_cpus, pin_to};
pub(crate) use barrier::{allow_process_fence, fence_process};
pub(crate) use probe::Probe;
pub(crate) use process::Process;
pub(crate) use stack::stack_floor;

/// Writes `text` in one piece. If that fails, there is nowhere left to say so.
pub(crate) fn write_stderr(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}
