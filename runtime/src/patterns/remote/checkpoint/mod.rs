//! Checkpoints on disk. They hold bytes, and know nothing of places.

mod fault;
mod format;
mod reader;
mod writer;

pub use fault::CheckpointFault;
