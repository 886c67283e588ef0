//! Why no more can be read from a rank.

use std::fmt;

use super::link::Broken;

/// Frames have no checksum, as MPI is reliable. These are what the stream's own form gives away.
#[derive(Debug)]
pub(crate) enum Fault {
    Link(Broken),
    ShortFrame,
    OutOfSequence,
    /// The stream pauses inside a packet.
    Overlong,
    NoEnvelope,
    Undecodable(postcard::Error),
    BadParts,
    BadPiece,
    NoMemory,
    BadControl,
}

impl From<Broken> for Fault {
    fn from(error: Broken) -> Self {
        Self::Link(error)
    }
}

/// Follows the name of the rank.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self {
            Self::Link(Broken(code)) => {
                return write!(f, "cannot be received from (MPI error {code})");
            }
            Self::Undecodable(error) => {
                return write!(f, "sent a packet that will not decode ({error})");
            }
            Self::ShortFrame => "a frame that is too short to have a number",
            Self::OutOfSequence => "a frame that is out of sequence",
            Self::Overlong => "a packet that is longer than its frames",
            Self::NoEnvelope => "a task in brief before any in full",
            Self::BadParts => "a list of large parts that does not fit its packet",
            Self::BadPiece => "a piece of the wrong size",
            Self::NoMemory => "a value that there is no memory for",
            Self::BadControl => "a control packet that is not its to send",
        };
        write!(f, "sent {what}")
    }
}
