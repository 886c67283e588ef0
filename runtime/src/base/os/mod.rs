//! What the runtime asks of the operating system, each with a portable fallback. Miri gets those.

mod affinity;
mod barrier;
mod loader;
#[cfg(feature = "serde")]
mod lock;
mod probe;
mod process;
mod stack;
mod stderr;

pub(crate) use affinity::{allowed_cpus, pin_to, usable_cpus};
pub(crate) use barrier::{allow_process_fence, fence_process};
pub(crate) use loader::{holds_loader_lock, is_process_ending};
#[cfg(feature = "serde")]
pub(crate) use lock::FileLock;
pub(crate) use probe::Probe;
pub(crate) use process::Process;
pub(crate) use stack::{stack_floor, thread_locals_size};
pub(crate) use stderr::{post_to_stderr, write_stderr};
