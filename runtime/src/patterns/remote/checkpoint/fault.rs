//! What can be wrong with a checkpoint.

use std::{fmt, io};

use super::format::VERSION;

/// What is wrong with the file or folder that an [`IterateError`](crate::IterateError) names.
///
/// # Examples
///
/// ```
/// use async_finish::CheckpointFault;
///
/// fn is_damage(fault: &CheckpointFault) -> bool {
///     matches!(fault, CheckpointFault::CutShort | CheckpointFault::Corrupt)
/// }
///
/// assert!(!is_damage(&CheckpointFault::InUse));
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub enum CheckpointFault {
    /// The system would not make, read or write it, as when the disk is full.
    Io(io::Error),
    /// Another job that is still running has the folder.
    InUse,
    /// The file does not begin as a checkpoint does.
    NotACheckpoint,
    /// The file ends too soon.
    CutShort,
    /// A checksum is wrong, or the file goes on after its end.
    Corrupt,
    /// A later release wrote the file, in a format that this one does not know.
    #[non_exhaustive]
    Newer {
        /// The version of that format.
        version: u32,
    },
    /// The file is whole, but has another name, initial state or number of blocks, or values that
    /// won't decode as this job's.
    #[non_exhaustive]
    OtherJob {
        /// Which of those it is, in words.
        difference: String,
    },
}

impl fmt::Display for CheckpointFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const CURE: &str = "restore it from a copy, or remove it to start afresh";
        const MOVE: &str = "use another folder, or remove the file to start afresh";
        match self {
            Self::Io(error) => write!(f, "cannot be used for checkpoints: {error}"),
            Self::InUse => write!(f, "is in use by another job; wait, or use another folder"),
            Self::NotACheckpoint => write!(f, "is not a checkpoint; {MOVE}"),
            Self::CutShort => write!(f, "is cut short; {CURE}"),
            Self::Corrupt => write!(f, "is corrupt; {CURE}"),
            Self::Newer { version } => write!(
                f,
                "is in version {version} of the checkpoint format, and this program reads up to \
                 version {VERSION}; build it with a newer async-finish"
            ),
            Self::OtherJob { difference } => {
                write!(f, "is the checkpoint of another job ({difference}); {MOVE}")
            }
        }
    }
}
