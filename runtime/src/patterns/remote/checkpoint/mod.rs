//! Checkpoints on disk. They hold bytes, and know nothing of places.

mod fault;
mod folder;
mod format;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use fault::CheckpointFault;
pub(super) use folder::{Folder, Trouble};
pub(super) use format::{Header, Identity};
