//! Why a loop ended early.

use std::error::Error;
use std::fmt;
use std::path::PathBuf;

use crate::base::error::FinishError;
use crate::patterns::remote::checkpoint::{CheckpointFault, Trouble};

/// Why [`iterate`](crate::iterate) could not take a job to its end.
///
/// # Examples
///
/// ```
/// use async_finish::IterateError;
///
/// fn report(error: &IterateError) {
///     match error {
///         IterateError::Checkpoint { path, .. } => eprintln!("look at {}", path.display()),
///         other => eprintln!("{other}"),
///     }
/// }
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub enum IterateError {
    /// A method of the job panicked, or its state, a block or a summary is
    /// [`Undeliverable`](crate::FailureKind::Undeliverable).
    Failed(FinishError),
    /// Deaths took both copies of some blocks, and the job has no folder for checkpoints.
    #[non_exhaustive]
    Lost {
        /// Their indices, in order.
        blocks: Vec<usize>,
    },
    /// A checkpoint could not be read or written. The one that the folder had is still there.
    #[non_exhaustive]
    Checkpoint {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        fault: CheckpointFault,
    },
}

impl From<FinishError> for IterateError {
    fn from(error: FinishError) -> Self {
        Self::Failed(error)
    }
}

impl From<Trouble> for IterateError {
    fn from(Trouble(path, fault): Trouble) -> Self {
        Self::Checkpoint { path, fault }
    }
}

impl fmt::Display for IterateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(error) => error.fmt(f),
            Self::Lost { blocks } => write!(
                f,
                "places died with both copies of {} of the job's blocks, and there is no checkpoint \
                 on disk to go back to",
                blocks.len()
            ),
            Self::Checkpoint { path, fault } => write!(f, "{} {fault}", path.display()),
        }
    }
}

impl Error for IterateError {}
