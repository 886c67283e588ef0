//! What the runtime asks of the operating system, each with a portable fallback.

mod probe;
mod process;
mod stack;

pub(crate) use probe::Probe;
pub(crate) use process::Process;
pub(crate) use stack::stack_floor;
