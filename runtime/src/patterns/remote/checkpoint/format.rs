//! What the writer and the reader of a checkpoint agree on. `docs/checkpoints.md` has it byte by byte.
//!
//! Users keep these files. Any change needs a new version, and the reader must go on reading the old.

/// The line ends show a copy that took the file for text.
pub(super) const MAGIC: [u8; 8] = *b"AFCKPT\r\n";

pub(super) const VERSION: u32 = 1;

/// What comes before the blocks.
#[derive(Debug, PartialEq)]
pub(crate) struct Header {
    pub(crate) job: Identity,
    pub(crate) steps: u64,
    /// The state after those steps, encoded.
    pub(crate) state: Vec<u8>,
}

/// What tells one job from another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identity {
    pub(crate) name: String,
    /// The state before the first step, encoded.
    pub(crate) initial: Vec<u8>,
    pub(crate) blocks: u64,
}
